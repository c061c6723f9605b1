"""Whose public images a library holds. Their licences ask that this stays with every copy."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from infantbrain.io.results.manifests import damaged

CREDITS_NAME = "credits.json"


@dataclass(frozen=True)
class Credit:
    subject: str  # a series of population averages, which the library treats as one child's
    title: str
    licence: str
    citation: str
    caution: str  # perhaps empty


def credits_json(credits: Sequence[Credit]) -> str:
    return json.dumps([asdict(credit) for credit in credits], indent=1) + "\n"


def read_credits(folder: Path) -> list[Credit]:
    try:
        rows = json.loads((folder / CREDITS_NAME).read_text(encoding="utf-8"))
        return [Credit(*(str(row[field.name]) for field in fields(Credit))) for row in rows]
    except FileNotFoundError:
        return []
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise damaged(folder, "library", f"{CREDITS_NAME} cannot be understood") from error
