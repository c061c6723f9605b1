"""Fetching an image so that a file under its own name is always whole."""

import secrets
from contextlib import suppress
from pathlib import Path

from infantbrain._version import VERSION
from infantbrain.errors import InputError
from infantbrain.io.images.reading import read_volume
from infantbrain.progress import Progress

_ATTEMPTS = 3
_MOST_BYTES = 500_000_000
_ABSENT = (403, 404, 410)  # S3 answers 403 for a missing file, unless it lets anyone list the files
_HEADERS = {"User-Agent": f"infantbrain/{VERSION}", "Accept-Encoding": "identity"}


class _Meter:
    """Stands in for pooch's progress bar: it reports, lets the user cancel, and limits the size."""

    def __init__(self, progress: Progress, too_large: str) -> None:
        self.total, self.received, self._progress, self._too_large = 0, 0, progress, too_large

    def update(self, count: int) -> None:
        self.received += count
        if max(self.total, self.received) > _MOST_BYTES:
            raise InputError(self._too_large)
        self._progress.report(min(self.received / self.total, 1.0) if self.total > 0 else 0.0)

    def reset(self) -> None:
        self.received = 0

    close = reset


def is_whole_image(path: Path) -> bool:
    try:
        read_volume(path)
    except InputError:
        return False
    return True


def download_image(url: str, path: Path, *, remedy: str, progress: Progress) -> None:
    """`remedy` is what else the user can do about a server that fails. Raises OSError if it cannot write."""
    if not url.lower().startswith(("http://", "https://")):
        raise InputError(
            f"Cannot download {url}: it does not start with https:// or http://. Instead, {remedy}."
        )
    draft = path.with_name(f".partial-{secrets.token_hex(4)}-{path.name}")  # many jobs may fetch it at once
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        for _ in range(_ATTEMPTS):
            progress.report(0.0, f"Downloading {path.name}")
            if not (fault := _attempt(url, draft, remedy, progress)):
                draft.replace(path)
                return
    finally:
        with suppress(OSError):
            draft.unlink()
    raise InputError(
        f"Cannot download {url}: {fault}. Run it again, which keeps the finished files, or {remedy}."
    )


def _attempt(url: str, draft: Path, remedy: str, progress: Progress) -> str:
    """What went wrong, if anything. A fault that another attempt would not cure is raised instead."""
    import pooch  # slow to load, and few runs download
    from requests import exceptions

    meter = _Meter(
        progress, f"Will not download {url}: it is over {_MOST_BYTES // 10**6} MB. Instead, {remedy}."
    )
    try:
        pooch.HTTPDownloader(meter, chunk_size=1 << 13, timeout=30, headers=_HEADERS)(url, draft, None)
    except InputError:
        raise
    except exceptions.HTTPError as error:
        if (code := getattr(error.response, "status_code", None)) not in _ABSENT:
            return f"the server answered with the error {code}"
        cause = f"the server does not offer that file (error {code}). Update InfantBrain"
    except (exceptions.RequestException, ValueError) as error:
        if meter.total or draft.stat().st_size or "Connection aborted" in str(error):
            return f"the transfer broke off after {draft.stat().st_size:,} bytes"
        cause = f"the server cannot be reached ({error}). Check the network and any proxy"
    else:
        return "" if is_whole_image(draft) else "what arrived is damaged or is not an image"
    raise InputError(f"Cannot download {url}: {cause}, or {remedy}.")
