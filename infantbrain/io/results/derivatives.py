"""BIDS names for a cohort's results, and the files that mark its folder as a derivative dataset."""

import json
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from infantbrain._version import VERSION
from infantbrain.domain.modalities import MODALITY_NAMES
from infantbrain.domain.tissues import TISSUES
from infantbrain.io.cohorts.bids_names import DESCRIPTION_NAME
from infantbrain.io.cohorts.sessions import Session

GENERATOR = "InfantBrain"

_NOT_BIDS = (
    "*.html",
    "*.npz",
    "*.jpg",
    "result.json",
    "/*.tsv",
    "/atlas",
    "/work",
    "*_map.*",
    "*_table.tsv",
    "*_xfm.h5",
    "*.gii",
    "freesurfer",
)
# By role: the entities and the suffix. `own` is the scan's space, and `fixed` that of the fixed image.
_NAMES = {
    "mask": "desc-brain_mask",
    "labels": "dseg",
    "structures": "desc-structures_dseg",
    "parcels": "desc-parcels_dseg",
    "white_matter": "label-WM_mask",
    **{f"probability_{tissue}": f"label-{tissue}_probseg" for tissue in TISSUES},
    **{role: f"desc-preproc_{name}" for role, name in MODALITY_NAMES.items()},
    "transform": "from-{moving}_to-{fixed}_mode-image_xfm",
    "inverse_transform": "from-{fixed}_to-{moving}_mode-image_xfm",
    "initial_transform": "from-{moving}_to-{fixed}_mode-image_desc-initial_xfm",
    "next_transform": "from-next_to-{own}_mode-image_xfm",
    "inverse_next_transform": "from-{own}_to-next_mode-image_xfm",
    "t2w_transform": "from-T2w_to-T1w_mode-image_xfm",
    "inverse_t2w_transform": "from-T1w_to-T2w_mode-image_xfm",
    "atlas_transform": "from-{own}_to-atlas_mode-image_xfm",
    "inverse_atlas_transform": "from-atlas_to-{own}_mode-image_xfm",
    "warped": "{space}desc-warped_{own}",
    "warped_2": "{space}desc-warped_T2w",
    "warped_labels": "{space}dseg",
    "log_growth_in_atlas": "space-atlas_desc-logGrowth_map",
}
# As NiBabies looks for them, after the space of the image whose voxels they are on.
_OF_AN_IMAGE = {
    **{role: name for role, name in _NAMES.items() if role.startswith(("mask", "labels", "parcels", "prob"))},
    "structures": "desc-aseg_dseg",
    "aparc_aseg": "desc-aparcaseg_dseg",
}
_IN_FIXED_SPACE = ("jacobian", "warped_", "normalised_", "predicted_", "white_matter_distance")


@dataclass(frozen=True)
class Naming:
    """Gives BIDS names to the files in one scan's folder, or one subject's."""

    prefix: str
    own: str  # the scan's space is named after its first image
    fixed: str
    moving: str
    with_spaces: bool = False  # whether its label maps name their space, as a BIDS App's do

    @classmethod
    def of(cls, session: Session, *, fixed: str = "", moving: str = "") -> "Naming":
        """`fixed` or `moving` names the other space of the scan's registration."""
        own = MODALITY_NAMES[next(iter(session.images))]
        prefix = _entity("sub", session.subject) + f"_{_entity('ses', session.session)}" * (not session.alone)
        return cls(prefix, own, fixed or own, moving or own)

    @classmethod
    def of_subject(cls, session: Session, space: str) -> "Naming":
        return cls(f"{_entity('sub', session.subject)}_space-{space}", "", "", "")

    @property
    def of_surfaces(self) -> str:
        """How their names start. `hemi` comes before any `space`, which a surface names itself."""
        return f"anat/{self.prefix.partition('_space-')[0]}_"

    def __call__(self, role: str, extension: str) -> str:
        if extension in (".html", ".npz", ".jpg"):
            return role + extension
        if self.with_spaces and (own := role.removeprefix("t2w_")) in _OF_AN_IMAGE:
            image = self.own if own == role else "T2w"
            return f"anat/{self.prefix}_space-{image}_{_OF_AN_IMAGE[own]}{extension}"
        name = _NAMES.get(role) or _by_rule(role, extension)
        space = "" if self.fixed == self.own else f"space-{self.fixed}_"
        name = name.format(own=self.own, fixed=self.fixed, moving=self.moving, space=space)
        return f"anat/{self.prefix}_{name}{extension}"


def describe_dataset(folder: Path, command: str, sessions: Iterable[Session]) -> None:
    description = {
        "Name": f"{GENERATOR} {command}",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": GENERATOR, "Version": VERSION, "Description": f"infantbrain {command}"}],
    }
    (folder / DESCRIPTION_NAME).write_text(json.dumps(description, indent=2) + "\n", encoding="utf-8")
    ignored = dict.fromkeys([*_NOT_BIDS, *filter(None, map(_foreign_folder, sessions))])
    (folder / ".bidsignore").write_text("\n".join(ignored) + "\n", encoding="utf-8")


def _foreign_folder(session: Session) -> str | None:
    """A pattern for the first of its folders that BIDS would name otherwise."""
    parts = session.folder.parts
    for depth, entity in enumerate((_entity("sub", session.subject), _entity("ses", session.session))):
        if depth < len(parts) and parts[depth] != entity:
            return "/" + "/".join(parts[: depth + 1])
    return None


def _by_rule(role: str, extension: str) -> str:
    words, suffix = role.split("_"), "table" if extension == ".tsv" else "map"
    if words[0] in ("normalised", "predicted"):  # images of the modality that comes next
        suffix = MODALITY_NAMES[words.pop(1)]
    description = _label(words[0] + "".join(word.replace("-", "minus").capitalize() for word in words[1:]))
    return f"{'{space}' * role.startswith(_IN_FIXED_SPACE)}desc-{description}_{suffix}"


def _entity(key: str, name: str) -> str:
    return f"{key}-{_label(name.removeprefix(f'{key}-')) or 'x'}"


def _label(text: str) -> str:
    """BIDS allows letters and digits alone. Names that then agree still have folders of their own."""
    text = re.sub(r"(?<=\d)\.(?=\d)", "p", unicodedata.normalize("NFKD", text))
    return re.sub(r"[^A-Za-z0-9]", "", text)[:60]
