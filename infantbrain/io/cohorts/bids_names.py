"""What a BIDS file's name says. Slicer imports this module: standard library only."""

import os
import re
from pathlib import Path

DESCRIPTION_NAME = "dataset_description.json"
NATIVE_SPACES = (None, "T1w", "T2w", "orig", "anat", "native", "individual", "scanner")
SOURCE_ENTITIES = ("acq", "ce", "rec", "run", "echo")  # a derivative keeps those of its image


def entities_of(name: str) -> dict[str, str]:
    """A number is given without its leading zeros."""
    found = dict(re.findall(r"([a-zA-Z]+)-([^_.]+)", name))
    return found | {key: found[key].lstrip("0") or "0" for key in ("run", "echo") if key in found}


def stem_of(name: str) -> str:
    return re.sub(r"(\.seg)?\.\w+(\.gz)?$", "", name, flags=re.IGNORECASE)


def suffix_of(name: str) -> str:
    return stem_of(name).rpartition("_")[2]


def lookup_table_of(labels: Path, root: Path | None = None) -> Path | None:
    """The table of the same name or, for a BIDS name, the nearest dseg.tsv that applies.

    The search ends at the top of the labels' own dataset or, if they are in none, at `root`.
    """
    if os.path.lexists(beside := labels.parent / f"{stem_of(labels.name)}.tsv"):
        return beside
    if suffix_of(labels.name) != "dseg":
        return None
    own = entities_of(labels.name).items()
    for folder in _folders_over(labels.absolute(), root):
        tables = [path for path in sorted(folder.glob("*.tsv")) if suffix_of(path.name) == "dseg"]
        if tables := [t for t in tables if entities_of(t.name).items() <= own and not t.name.startswith(".")]:
            return max(tables, key=lambda path: len(entities_of(path.name)))
        if os.path.lexists(folder / DESCRIPTION_NAME):
            break  # a derivative inherits nothing from the raw data around it
    return None


def _folders_over(labels: Path, root: Path | None) -> list[Path]:
    subject = next((folder for folder in labels.parents[:3] if folder.name.startswith("sub-")), None)
    tops = [top for top in (labels.parent, root, subject and subject.parent) if top]
    return [folder for folder in labels.parents if any(folder.is_relative_to(top) for top in tops)]
