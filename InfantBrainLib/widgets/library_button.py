"""The button that gets a public library."""

from collections.abc import Callable

import qt

from infantbrain.io.public_libraries import PUBLIC_LIBRARIES, PublicLibrary
from InfantBrainLib.widgets.panel import Panel
from InfantBrainLib.widgets.questions import may_get
from InfantBrainLib.worker.library_building import BuiltLibrary

_TIP = "Download a public series of templates, and choose it. You are shown its licence and size first."


def library_button(panel: Panel, name: str, choose: Callable[[BuiltLibrary], None]) -> qt.QPushButton:
    """Its menu lists the libraries. The one that was got goes to `choose`."""

    def offer(library: PublicLibrary) -> None:
        def get() -> None:
            if may_get(library):
                panel.run_job(lambda: panel.logic.start_get_library(library.name), choose, keep=False)

        menu.addAction(f"{library.name} ({library.megabytes} MB)").connect("triggered()", get)

    button = qt.QPushButton("Get library")
    button.objectName, button.toolTip = f"{name}GetButton", _TIP
    menu = qt.QMenu(button)
    for library in PUBLIC_LIBRARIES.values():
        offer(library)
    button.setMenu(menu)
    panel.bind_view(lambda: button.setEnabled(panel.is_idle))
    return button
