"""What a node's name says that it holds. Slicer loads label maps and masks as scalar volumes too."""

import re
from typing import NamedTuple

import slicer

from infantbrain.domain.ages import parse_age
from infantbrain.errors import InputError
from infantbrain.io.cohorts.bids_names import NATIVE_SPACES, entities_of


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z0-9])(?:{pattern})(?![a-z0-9])", re.IGNORECASE)


_SUBJECT, _VISIT = _word("sub-[a-z0-9]+"), _word("ses-[a-z0-9.]+")
_AGE = _word(r"(?<!\.)\d+(\.\d+)?(days?|wk|weeks?|mo|months?|yr?|years?|pma)")
_ABOUT_OTHER_THINGS = _word("(sub|ses|space|from|to)-[a-z0-9+]+")  # such as space-T2w, or ses-T2
_T2W, _CONTRAST = _word("t2w?"), _word("t[12]w?")
_MASK = _word("(brain)?mask")
_LABELS = _word(r"[ad]?seg(mentation)?s?|aparc\w*|wmparc|parc(ellation)?|label(s|map)?|tissues?|drawem\d*")
_NEITHER = _word(r"probseg|pve(seg)?|ribbon|biasfield|(label|hemi)-(?!brain)[a-z0-9]+(?=_)")


class Visit(NamedTuple):
    subject: str
    age: str
    session: str

    @classmethod
    def of(cls, name: str) -> "Visit":
        age = _found(_AGE, _SUBJECT.sub("", name))
        try:
            parse_age(age)
        except InputError:
            age = ""
        return cls(_found(_SUBJECT, name), age, _found(_VISIT, name))

    @property
    def is_known(self) -> bool:
        return bool(self.subject and (self.age or self.session))


def column_of(node: slicer.vtkMRMLNode) -> str | None:
    """`t1w`, `t2w`, `labels` or `mask`; None for what a cohort has no use for, such as a probability."""
    name = _ABOUT_OTHER_THINGS.sub("", node.GetName() or "")
    if _NEITHER.search(name):
        return None
    if _MASK.search(name):
        return "mask"
    if _LABELS.search(name) or node.IsA("vtkMRMLLabelMapVolumeNode") or node.IsA("vtkMRMLSegmentationNode"):
        return "labels"
    if node.GetClassName() != "vtkMRMLScalarVolumeNode":
        return None
    return "t2w" if _T2W.search(name) else "t1w"


def modality_of(node: slicer.vtkMRMLNode) -> str | None:
    """`t1w` or `t2w`, only if the node is a scan whose name says one of them."""
    name, column = _ABOUT_OTHER_THINGS.sub("", node.GetName() or ""), column_of(node)
    said = {match[0][:2].lower() for match in _CONTRAST.finditer(name)}
    return column if column in ("t1w", "t2w") and len(said) == 1 else None


def owner_of(name: str) -> tuple[Visit | str, str | None]:
    """What a scan's name shares with its labels' and its mask's: the visit, and any template's space."""
    visit, space = Visit.of(name), entities_of(name).get("space")
    for kind in (_CONTRAST, _MASK, _LABELS):
        name = kind.sub("", name)
    return visit if visit.subject else re.sub(
        r"[\W_]+", "", name
    ).casefold(), None if space in NATIVE_SPACES else space


def _found(pattern: re.Pattern[str], name: str) -> str:
    return match[0] if (match := pattern.search(name)) else ""
