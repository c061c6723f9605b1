"""One page on which a reviewer sees and rates every scan of a study."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from infantbrain.errors import InputError
from infantbrain.io.cohorts.exclusions import RATINGS, RATINGS_NAME, ratings_in
from infantbrain.io.cohorts.sessions import Session
from infantbrain.io.results.record import record_in, scan_folders
from infantbrain.report.page import render


def review_page(study: Path, sessions: Sequence[Session]) -> str | None:
    """Worst first, with the scans that were left out, so that a rating can be taken back.

    It is None if the scans have no thumbnails.
    """
    names, scans, rated = {s.folder: (s.subject, s.session) for s in sessions}, [], {}
    with suppress(InputError):  # a table that is wrong has stopped the run already
        rated = ratings_in(study / RATINGS_NAME)
    for folder in scan_folders(study):
        if (record := record_in(study / folder)) is None or "thumbnail" not in record.outputs:
            continue
        subject, session = names.get(folder) or record.inputs.get("name") or (*folder.parts, "")[:2]
        links = {role: quote((folder / record.outputs[role]).as_posix()) for role in ("thumbnail", "report")}
        scans.append(
            {
                "subject": subject,
                "session": session,
                "age": record.measures["age_months"],
                "score": record.measures["quality"]["score"],
                "warnings": record.warnings,
                "rating": rated.get((subject, session), ""),
                **links,
            }
        )
    if not scans:
        return None
    scans.sort(key=lambda scan: (scan["score"], -len(scan["warnings"])))
    # The browser keeps unsaved ratings under this key, which changes once they are in the folder's table.
    key = hashlib.sha256(
        repr((str(study), sorted(rated.items(), key=repr))).encode(errors="replace")
    ).hexdigest()
    return render("review.html", scans=scans, ratings=RATINGS, file=RATINGS_NAME, key=key[:16])
