"""Keeps a panel usable in Slicer's narrow scroll area, whatever its names and messages are."""

from collections.abc import Sequence

import qt

from InfantBrainLib.widgets.controls import naming_controls

_MOST_LINES = 5
_SETTLING_MILLISECONDS = 100  # nested layouts take several turns of the event loop to settle


def keep_narrow(widget: qt.QWidget) -> None:
    """Otherwise a list or a path is as wide as its longest text. It takes the room that its row has left."""
    policy = qt.QSizePolicy(qt.QSizePolicy.Ignored, qt.QSizePolicy.Fixed)
    policy.setHorizontalStretch(1)
    widget.setSizePolicy(policy)


def set_text(label: qt.QLabel, text: str) -> None:
    """Show it whole, or hide the label if it is empty."""
    if label.text != text:
        label.text = text
        _fit(label)
    label.visible = bool(text)


def set_lines(label: qt.QLabel, lines: Sequence[str]) -> None:
    """Show the first few, or hide the label if there are none. A cohort may have hundreds."""
    if len(lines) > _MOST_LINES + 1:
        lines = [*lines[:_MOST_LINES], f"And {len(lines) - _MOST_LINES} more: see the report."]
    set_text(label, "\n".join(map(naming_controls, lines)))


def _fit(label: qt.QLabel) -> None:
    """Slicer's scroll area ignores the height of wrapped text, and would squash the rows around it."""
    label.minimumHeight = 0  # which the label counts in its height
    label.minimumHeight = max(label.heightForWidth(label.width), 0)


class _Refitting(qt.QObject):
    def eventFilter(self, label: qt.QLabel, event: qt.QEvent) -> bool:
        if event.type() == qt.QEvent.Resize:
            _fit(label)
        return False


class Fitting:
    """One panel's wrapped labels, and its place in the scroll area."""

    def __init__(self) -> None:
        self._refitting, self._timer = _Refitting(), qt.QTimer()
        self._timer.setSingleShot(True)
        self._timer.interval = _SETTLING_MILLISECONDS
        self._timer.connect("timeout()", self._scroll)

    def watch(self, widget: qt.QObject) -> None:
        """If it is a label that wraps its text."""
        if widget.className() == "QLabel" and widget.wordWrap:
            widget.setSizePolicy(qt.QSizePolicy.Ignored, qt.QSizePolicy.Preferred)  # a path does not wrap
            widget.installEventFilter(self._refitting)

    def reveal(self, widget: qt.QWidget, *, and_below: bool = False) -> None:
        """Scroll to it, and with `and_below` so far that it is at the top."""
        self._wanted, self._to_top = widget, and_below
        self._timer.start()

    def stop(self) -> None:
        self._timer.stop()

    def _scroll(self) -> None:
        area = self._wanted
        while area is not None and not area.inherits("QScrollArea"):
            area = area.parentWidget()
        if area is None or not self._wanted.visible:  # another module is open
            return
        if self._to_top:
            area.verticalScrollBar().setValue(self._wanted.mapTo(area.widget(), qt.QPoint(0, 0)).y())
        else:
            area.ensureWidgetVisible(self._wanted, 0, 4)
