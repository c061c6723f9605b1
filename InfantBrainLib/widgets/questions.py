"""What a panel asks before it downloads anything."""

import qt
import slicer

from infantbrain.io.public_libraries import PublicLibrary, cache_folder, is_cached, server
from InfantBrainLib.worker.process import MissingPackages


def may_get(library: PublicLibrary) -> bool:
    folder = cache_folder(library.name)
    question = (
        f"It is already in {folder}. Use it?"
        if is_cached(library.name)
        else f"Download about {library.megabytes} MB from {server()}, and build the library in {folder}?"
    )
    return _ask(*library.notice.splitlines(), library.caution, question)


def may_install(missing: MissingPackages) -> bool:
    worker = missing.worker
    return _ask(
        f"InfantBrain needs Python packages that are not ready ({missing.cause}).",
        f"Download {', '.join(worker.requirements.values())} and what they need, and then go on?",
        f"That is about 250 MB to download and 850 MB on disk, in {worker.site}. "
        "Slicer's own packages do not change.",
    )


def _ask(*paragraphs: str) -> bool:
    text = "\n\n".join(filter(None, paragraphs))
    return bool(slicer.util.confirmOkCancelDisplay(text, "InfantBrain", textFormat=qt.Qt.PlainText))
