"""The codings of other tools: each structure's name, values and tissue.

The brainstem counts as white matter and a whole cerebellum as grey. A structure whose tissue is None lies
in the brain, and takes the tissues around it.
"""

from infantbrain.domain.tissues import CSF, GM, WM

Coding = list[tuple[str, tuple[int, ...], int | None]]


def _hemispheres(first: int, last: int) -> tuple[int, ...]:
    """FreeSurfer's parcels of the right side follow those of the left by a thousand."""
    return (*range(first, last + 1), *range(first + 1000, last + 1001))


def _pairs(
    first: int, sides: tuple[str, str], names: tuple[str, ...], tissue: int, ending: str = ""
) -> Coding:
    sided = [f"{name} {side} {ending}".strip() for name in names for side in sides]
    return [(name, (value,), tissue) for value, name in enumerate(sided, first)]


_LEFT_FIRST, _RIGHT_FIRST = ("left", "right"), ("right", "left")
_FRONT_GYRI = (
    "medial anterior temporal lobe",
    "lateral anterior temporal lobe",
    "anterior parahippocampal gyrus",
    "middle superior temporal gyrus",
    "anterior middle and inferior temporal gyri",
    "anterior fusiform gyrus",
)
_OTHER_GYRI = (
    "insula",
    "occipital lobe",
    "posterior parahippocampal gyrus",
    "posterior fusiform gyrus",
    "posterior middle and inferior temporal gyri",
    "posterior superior temporal gyrus",
    "anterior cingulate gyrus",
    "posterior cingulate gyrus",
    "frontal lobe",
    "parietal lobe",
)
_NUCLEI = ("caudate nucleus", "thalamus, bright on T2w,", "subthalamic nucleus", "lentiform nucleus")
_FREESURFER: Coding = [
    ("WM", (2, 41, 159, 160, 161, 162), WM),
    ("cortex", (3, 42), GM),
    ("ventricles", (4, 5, 14, 15, 43, 44, 72), CSF),
    ("CSF", (24,), CSF),
    ("cerebellar WM", (7, 46), WM),
    ("cerebellar cortex", (8, 47), GM),
    ("vermis", (172,), GM),
    ("brainstem", (16, 173, 174, 175), WM),
    ("deep GM", (*range(9, 14), 17, 18, 26, 28, *range(48, 55), 58, 60), GM),
    ("choroid plexus", (31, 63), CSF),
    ("WM", (77, 78, 79, *range(251, 256)), WM),  # hypointensities and the corpus callosum
    ("cortex", (*_hemispheres(1000, 1035), *_hemispheres(11100, 11175)), GM),  # as aparc+aseg divides it
    ("WM", (*_hemispheres(3001, 3035), 5001, 5002), WM),  # as wmparc does
]

CODINGS: dict[str, Coding] = {
    "bids": [
        ("GM", (1,), GM),
        ("WM", (2,), WM),
        ("CSF", (3,), CSF),
        ("cortical GM", (8,), GM),
        ("subcortical GM", (9,), GM),
        ("brainstem", (10,), WM),
        ("cerebellum", (11,), GM),
    ],
    "ibeat": [("CSF", (1,), CSF), ("GM", (2,), GM), ("WM", (3,), WM), ("deep GM", (4,), GM)],
    "iseg": [("CSF", (10,), CSF), ("ventricles", (50,), CSF), ("GM", (150,), GM), ("WM", (250,), WM)],
    "drawem": [
        ("CSF", (1,), CSF),
        ("cortex", (2,), GM),
        ("WM", (3,), WM),
        ("background", (4,), 0),
        ("ventricles", (5,), CSF),
        ("cerebellum", (6,), GM),
        ("deep GM", (7,), GM),
        ("brainstem", (8,), WM),
        ("hippocampi and amygdala", (9,), GM),
    ],
    "drawem87": [
        *_pairs(1, _LEFT_FIRST, ("hippocampus", "amygdala"), GM),
        *_pairs(5, _LEFT_FIRST, _FRONT_GYRI, GM, "GM"),
        *_pairs(17, _LEFT_FIRST, ("cerebellum",), GM),
        ("brainstem", (19,), WM),
        *_pairs(20, _RIGHT_FIRST, _OTHER_GYRI, GM, "GM"),
        *_pairs(40, _RIGHT_FIRST, _NUCLEI, GM),
        ("corpus callosum", (48,), WM),
        *_pairs(49, _LEFT_FIRST, ("lateral ventricle",), CSF),
        *_pairs(51, _LEFT_FIRST, _FRONT_GYRI, WM, "WM"),
        *_pairs(63, _RIGHT_FIRST, _OTHER_GYRI, WM, "WM"),
        ("CSF", (83,), CSF),
        ("extra-cranial background", (84,), 0),
        ("intra-cranial background", (85,), None),  # between the deep nuclei
        *_pairs(86, _RIGHT_FIRST, ("thalamus, dark on T2w,",), GM),
    ],
    "freesurfer": [
        *_FREESURFER,
        ("vessels", (30, 62), None),
        ("other hypointensities", (80, 81, 82), GM),
        ("optic chiasm", (85,), WM),
        ("CSF", (257,), CSF),
        ("head", (165, 258, 259), 0),  # as SAMSEG labels the skull, other tissue and the eyes
    ],
    "mcrib": [
        *_FREESURFER,
        ("vermis", (75, 76, 90), GM),
        ("cerebellum", (91, 93), GM),
        ("brainstem", (170,), WM),
        ("corpus callosum", (192,), WM),
        ("background", (4000,), 0),
    ],
}
