"""The parts of the brain that `segment` names, with FreeSurfer's codes, names and colours."""

from enum import IntEnum
from typing import NamedTuple


class Part(IntEnum):
    """What the network tells apart. A part has no side."""

    BACKGROUND = 0
    OUTER_CSF = 1
    VENTRICLES = 2
    CORTEX = 3
    WHITE_MATTER = 4
    THALAMUS = 5
    CAUDATE = 6
    PUTAMEN = 7
    PALLIDUM = 8
    ACCUMBENS = 9
    HIPPOCAMPUS = 10
    AMYGDALA = 11
    VENTRAL_DIENCEPHALON = 12
    CEREBELLAR_CORTEX = 13
    CEREBELLAR_WHITE_MATTER = 14
    BRAINSTEM = 15


FLUID = (Part.OUTER_CSF, Part.VENTRICLES)
WHITE = (Part.WHITE_MATTER, Part.CEREBELLAR_WHITE_MATTER, Part.BRAINSTEM)
GREY = tuple(part for part in Part if part not in (Part.BACKGROUND, *FLUID, *WHITE))
HINDBRAIN = (Part.CEREBELLAR_CORTEX, Part.CEREBELLAR_WHITE_MATTER, Part.BRAINSTEM)
PARTS_OF_TISSUE = {"GM": GREY, "WM": WHITE, "CSF": FLUID}


class Structure(NamedTuple):
    """One label of the `structures` image."""

    name: str
    part: Part
    colour: tuple[int, int, int]

    @property
    def tissue(self) -> str:
        return next(name for name, parts in PARTS_OF_TISSUE.items() if self.part in parts)


# Each paired part's left code, right code, name and colour.
PAIRED = {
    Part.WHITE_MATTER: (2, 41, "Cerebral-White-Matter", (245, 245, 245)),
    Part.CORTEX: (3, 42, "Cerebral-Cortex", (205, 62, 78)),
    Part.VENTRICLES: (4, 43, "Lateral-Ventricle", (120, 18, 134)),
    Part.CEREBELLAR_WHITE_MATTER: (7, 46, "Cerebellum-White-Matter", (220, 248, 164)),
    Part.CEREBELLAR_CORTEX: (8, 47, "Cerebellum-Cortex", (230, 148, 34)),
    Part.THALAMUS: (10, 49, "Thalamus", (0, 118, 14)),
    Part.CAUDATE: (11, 50, "Caudate", (122, 186, 220)),
    Part.PUTAMEN: (12, 51, "Putamen", (236, 13, 176)),
    Part.PALLIDUM: (13, 52, "Pallidum", (12, 48, 255)),
    Part.HIPPOCAMPUS: (17, 53, "Hippocampus", (220, 216, 20)),
    Part.AMYGDALA: (18, 54, "Amygdala", (103, 255, 255)),
    Part.ACCUMBENS: (26, 58, "Accumbens-area", (255, 165, 0)),
    Part.VENTRAL_DIENCEPHALON: (28, 60, "VentralDC", (165, 42, 42)),
}
THIRD_VENTRICLE, FOURTH_VENTRICLE, BRAINSTEM, OUTER_CSF = 14, 15, 16, 24
_UNPAIRED = {
    THIRD_VENTRICLE: Structure("3rd-Ventricle", Part.VENTRICLES, (204, 182, 142)),
    FOURTH_VENTRICLE: Structure("4th-Ventricle", Part.VENTRICLES, (42, 204, 164)),
    BRAINSTEM: Structure("Brain-Stem", Part.BRAINSTEM, (119, 159, 176)),
    OUTER_CSF: Structure("Outer-CSF", Part.OUTER_CSF, (60, 60, 60)),  # FreeSurfer's name is the tissue's
}
_SIDED = {
    code: Structure(f"{side}-{name}", part, colour)
    for part, (left, right, name, colour) in PAIRED.items()
    for side, code in (("Left", left), ("Right", right))
}
_SIDED[52] = _SIDED[52]._replace(colour=(13, 48, 255))  # FreeSurfer's right pallidum differs from its left
STRUCTURES = dict(sorted((_SIDED | _UNPAIRED).items()))
