"""The public series that `library get` knows. Slicer imports this module: standard library only."""

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from infantbrain.domain.tissues import TISSUES
from infantbrain.errors import InputError
from infantbrain.io.results.manifests import read_library_manifest
from infantbrain.io.results.record import read_record

_SERVER = "https://templateflow.s3.amazonaws.com"


@dataclass(frozen=True, kw_only=True)
class PublicLibrary:
    name: str
    title: str
    licence: str
    citation: str
    megabytes: int  # to download, roughly
    caution: str
    template: str  # TemplateFlow's name for it
    ages: Mapping[int, float]  # months, by TemplateFlow's cohort
    endings: Mapping[str, str]  # of a cohort's files, by role

    @property
    def notice(self) -> str:
        return f"{self.title}\nLicence: {self.licence}\nPlease cite: {self.citation}"

    def files(self, cohort: int) -> dict[str, str]:
        """By role. The paths are the same on the server and in the client's folder."""
        start = f"tpl-{self.template}/cohort-{cohort}/tpl-{self.template}_cohort-{cohort}"
        return {role: f"{start}_{ending}.nii.gz" for role, ending in self.endings.items()}


_MNI = PublicLibrary(
    name="mni-infant",
    title="MNI infant templates: T1w and T2w at eight ages, from birth to two years",
    licence=(
        "MNI's permissive licence, without warranty. Every copy must keep this notice: Copyright (C) "
        "1993-2004 Vladimir S. Fonov, Louis Collins, McConnell Brain Imaging Centre, Montreal Neurological "
        "Institute, McGill University. Full text: LICENSE at https://github.com/templateflow/tpl-MNIInfant"
    ),
    citation=(
        "Fonov VS, Evans AC, McKinstry RC, Almli CR, Collins DL. Unbiased nonlinear average age-appropriate "
        "brain templates from birth to adulthood. NeuroImage 47, S102, 2009. "
        "https://doi.org/10.1016/S1053-8119(09)70884-5"
    ),
    megabytes=190,
    caution=(
        "The templates of mni-infant have automatic labels, and may not be at true size: "
        "their volumes, and Jacobians against them, do not measure growth."
    ),
    template="MNIInfant",
    ages={1: 1.0, 2: 3.5, 3: 6.5, 4: 9.5, 5: 12.5, 6: 15.5, 7: 19.0, 8: 24.0},  # the middle of each span
    endings={"t1w": "res-1_T1w", "t2w": "res-1_T2w", "mask": "res-1_desc-brain_mask"},
)
_UNC = PublicLibrary(
    name="unc-infant",
    title="UNC 0-1-2 infant atlases: one image with tissue maps at birth, one year and two years",
    licence=(
        "CC BY 4.0, https://creativecommons.org/licenses/by/4.0/. "
        "The library holds the images cropped and rescaled, with labels made from the tissue maps."
    ),
    citation=(
        "Shi F, Yap PT, Wu G, Jia H, Gilmore JH, Lin W, Shen D. Infant brain atlases from neonates to 1- and "
        "2-year-olds. PLoS ONE 6(4), e18746, 2011. https://doi.org/10.1371/journal.pone.0018746"
    ),
    megabytes=15,
    caution="",
    template="UNCInfant",
    ages={1: 0.5, 2: 12.0, 3: 24.0},
    endings={"image": "desc-brain_T1w", **{name: f"label-{name}_probseg" for name in TISSUES}},
)
PUBLIC_LIBRARIES = {each.name: each for each in (_MNI, _UNC)}


def public_library(name: str) -> PublicLibrary:
    if (found := PUBLIC_LIBRARIES.get(str(name).lower())) is None:
        raise InputError(f"There is no public library {name!r}: choose from {', '.join(PUBLIC_LIBRARIES)}.")
    return found


def cache_folder(name: str) -> Path:
    """Where that library is, or will be."""
    return _cache() / "libraries" / public_library(name).name


def is_cached(name: str) -> bool:
    """Whether it was built to the end, and still has all its files."""
    folder = cache_folder(name)
    try:
        read_record(folder)
        read_library_manifest(folder)
    except InputError:
        return False
    return True


def download_folder(name: str) -> Path:
    return _cache() / "downloads" / public_library(name).name


def templates_folder() -> Path:
    return _cache() / "templates"


def server() -> str:
    return (os.environ.get("INFANTBRAIN_TEMPLATEFLOW_URL") or _SERVER).rstrip("/")


def templateflow_home() -> Path:
    """Where TemplateFlow's own client keeps its files."""
    return _chosen("TEMPLATEFLOW_HOME") or _user_cache("templateflow")


def _cache() -> Path:
    return _chosen("INFANTBRAIN_CACHE") or _user_cache("infantbrain")


def _chosen(variable: str) -> Path | None:
    value = os.environ.get(variable)
    return Path(os.path.expanduser(value)).absolute() if value else None  # noqa: PTH111 (Path may raise)


def _user_cache(program: str) -> Path:
    home = Path(os.path.expanduser("~")).absolute()  # noqa: PTH111
    if sys.platform == "win32":
        return (_chosen("LOCALAPPDATA") or home / "AppData/Local") / program / program / "Cache"
    if sys.platform == "darwin":
        return home / "Library/Caches" / program
    return (_chosen("XDG_CACHE_HOME") or home / ".cache") / program
