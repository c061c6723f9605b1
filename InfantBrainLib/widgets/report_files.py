"""Reports as files that a web browser may read."""

import sys
import tempfile
from pathlib import Path

import qt


class ReportFiles:
    """They last until `remove` is called."""

    def __init__(self) -> None:
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._count = 0

    def write(self, page: str) -> Path:
        if self._folder is None or not Path(self._folder.name).is_dir():
            self._folder = _readable_folder()
        self._count += 1
        path = Path(self._folder.name, f"report-{self._count}.html")
        path.write_text(page, encoding="utf-8")
        return path

    def remove(self) -> None:
        if self._folder is not None:
            self._folder.cleanup()


def _readable_folder() -> tempfile.TemporaryDirectory[str]:
    """A browser from Snap or Flatpak sees Downloads, but no temporary or hidden folder."""
    places = qt.QStandardPaths.DownloadLocation, qt.QStandardPaths.HomeLocation
    for place in map(qt.QStandardPaths.writableLocation, places) if sys.platform == "linux" else ():
        try:
            if place:
                return _new_folder(place)
        except OSError:  # it is absent or read-only
            continue
    return _new_folder(None)


def _new_folder(parent: str | None) -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="InfantBrain-reports-", dir=parent, ignore_cleanup_errors=True)
