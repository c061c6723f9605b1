"""A row of tabs, each with a part of the panel. The current one is the state's `tab`."""

from collections.abc import Mapping

import qt

from InfantBrainLib.widgets.panel import Panel


class Tabs:
    def __init__(self, panel: Panel, area: qt.QWidget, titles: Mapping[str, str], tip: str) -> None:
        """The part of the tab "add" is `Resources/UI/<module>Add.ui`. The first tab is the default."""
        self._panel, self._keys = panel, list(titles)
        self._bar = bar = qt.QTabBar()
        bar.objectName, bar.toolTip = "modeTabs", tip
        for title in titles.values():
            bar.addTab(title)
        bar.connect("currentChanged(int)", lambda index: panel.state.set("tab", self._keys[index]))
        area.layout().addWidget(bar)
        self._parts = {key: panel.load_part(panel.moduleName + key.title(), area) for key in titles}
        panel.bind_view(self._draw)

    @property
    def current(self) -> str:
        return key if (key := self._panel.state.get("tab", "")) in self._keys else self._keys[0]

    def show_only_with(self, key: str, widget: qt.QWidget) -> None:
        self._panel.bind_view(lambda: widget.setVisible(self.current == key))

    def _draw(self) -> None:
        current = self.current
        self._bar.currentIndex = self._keys.index(current)
        for key, part in self._parts.items():
            part.visible = key == current
