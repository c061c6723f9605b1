"""Fetching an image so that a file under its own name is always whole."""

import http.client
import urllib.error
import urllib.request
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path

from infantbrain._version import VERSION
from infantbrain.errors import InputError
from infantbrain.io.images.reading import read_volume
from infantbrain.progress import Progress

_ATTEMPTS = 3
_SILENT_SECONDS = 30
_MOST_BYTES = 500_000_000
_ABSENT = (403, 404, 410)  # S3 answers 403 for a missing file, unless it lets anyone list the files


class _Broken(Exception):
    """Another attempt may succeed."""


def is_whole_image(path: Path) -> bool:
    try:
        read_volume(path)
    except InputError:
        return False
    return True


def download_image(url: str, path: Path, *, remedy: str, progress: Progress) -> None:
    """`remedy` is what else the user can do about a server that fails. Raises OSError if it cannot write."""
    draft = path.with_name(f".partial-{path.name}")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        for attempt in range(1, _ATTEMPTS + 1):
            progress.report(0.0, f"Downloading {path.name}")
            try:
                with draft.open("wb") as file, closing(_pieces(url, remedy, progress)) as pieces:
                    file.writelines(pieces)
                if not is_whole_image(draft):
                    raise _Broken("what arrived is damaged or is not an image")
            except _Broken as error:
                if attempt == _ATTEMPTS:
                    raise InputError(
                        f"Cannot download {url}: {error}. Run it again, which keeps the finished files, "
                        f"or {remedy}."
                    ) from error
            else:
                draft.replace(path)
                return
    finally:
        with suppress(OSError):
            draft.unlink()


def _pieces(url: str, remedy: str, progress: Progress) -> Generator[bytes, None, None]:
    """Apart from the writing, so that a full disk is not taken for a fault of the network."""
    with _opened(url, remedy) as response:
        stated = response.headers.get("Content-Length", "")
        expected, received = int(stated) if stated.isdecimal() else 0, 0
        while max(expected, received) <= _MOST_BYTES:
            try:
                piece = response.read1(1 << 18)
            except (OSError, http.client.HTTPException) as error:
                raise _Broken(f"the transfer broke off ({error})") from error
            if not piece:
                if received < expected:
                    raise _Broken(f"the transfer broke off after {received:,} of {expected:,} bytes")
                return
            received += len(piece)
            yield piece
            progress.report(received / expected if expected else 0.0)
    raise InputError(f"Will not download {url}: it is over {_MOST_BYTES // 10**6} MB. Instead, {remedy}.")


def _opened(url: str, remedy: str) -> http.client.HTTPResponse:
    if not url.lower().startswith(("http://", "https://")):
        raise InputError(
            f"Cannot download {url}: it does not start with https:// or http://. Instead, {remedy}."
        )
    try:
        request = urllib.request.Request(url, headers={"User-Agent": f"infantbrain/{VERSION}"})
        return urllib.request.urlopen(request, timeout=_SILENT_SECONDS)
    except urllib.error.HTTPError as error:
        error.close()
        if error.code not in _ABSENT:
            raise _Broken(f"the server answered with the error {error.code}") from error
        raise InputError(
            f"Cannot download {url}: the server does not offer that file (error {error.code}). "
            f"Update InfantBrain, or {remedy}."
        ) from error
    except (ConnectionResetError, http.client.BadStatusLine) as error:
        raise _Broken("the server hung up") from error
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(
            f"Cannot download {url}: the server cannot be reached ({getattr(error, 'reason', error)}). "
            f"Check the network and any proxy, or {remedy}."
        ) from error
