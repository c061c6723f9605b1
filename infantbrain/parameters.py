"""Each method's parameters. They feed the command line, the panels and result.json.

Slicer imports this module, so it uses the standard library alone.
"""

import dataclasses
import inspect
import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ClassVar, Self, TypeVar

from infantbrain.errors import InputError

PRESETS = ("default", "paper")


@dataclass(frozen=True)
class Option:
    """What a command or a panel needs to know to offer one parameter."""

    name: str
    kind: type  # str (one of `choices`), bool, int or float
    default: Any
    help: str
    choices: tuple[str, ...] = ()
    minimum: float = 0.0
    maximum: float = math.inf

    def checked(self, value: Any) -> Any:
        if self.kind is str:
            valid, wanted = value in self.choices, f"one of {', '.join(self.choices)}"
        elif self.kind is bool:
            valid, wanted = isinstance(value, bool), "true or false"
        else:
            number = isinstance(value, Integral if self.kind is int else Real) and not isinstance(value, bool)
            valid = number and self.minimum <= value <= self.maximum
            wanted = f"a {'whole ' * (self.kind is int)}number from {self.minimum:g} to {self.maximum:g}"
        if not valid:
            raise InputError(f"The parameter {self.name} is {value!r}: it must be {wanted}.")
        return self.kind(value)


def _choice(default: str, choices: tuple[str, ...], help: str) -> Any:
    return dataclasses.field(default=default, metadata={"help": help, "choices": choices})


def _switch(default: bool, help: str) -> Any:
    return dataclasses.field(default=default, metadata={"help": help})


def _number(default: float, minimum: float, maximum: float, help: str) -> Any:
    return dataclasses.field(default=default, metadata={"help": help, "minimum": minimum, "maximum": maximum})


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """A method's parameters. Each field's help serves the command line, the panel and the docstring."""

    _PAPER: ClassVar[Mapping[str, Any]] = {}

    def __post_init__(self) -> None:
        for option in self._options():
            object.__setattr__(self, option.name, option.checked(getattr(self, option.name)))

    @classmethod
    def preset(cls, name: str = "default", **changes: Any) -> Self:
        """Make the parameters of a preset, with any changes.

        Parameters
        ----------
        name : {"default", "paper"}, optional
            The best measured values, or the published ones.
        **changes
            Fields whose values are to differ from the preset.

        Returns
        -------
        Parameters
            An instance of this class.

        Raises
        ------
        InputError
            If the preset or a field is unknown, or a value is out of range.
        """
        if name not in PRESETS:
            raise InputError(f"There is no preset {name!r}: choose {' or '.join(PRESETS)}.")
        known = [option.name for option in cls._options()]
        if unknown := [key for key in changes if key not in known]:
            raise InputError(f"There is no parameter {unknown[0]!r}: choose from {', '.join(known)}.")
        return cls(**{**(cls._PAPER if name == "paper" else {}), **changes})

    def _idle(self) -> Iterator[tuple[str, str]]:
        """The names of the parameters that have no effect, with spaces between, and under what setting."""
        yield from ()

    @classmethod
    def _options(cls) -> list[Option]:
        return [Option(f.name, type(f.default), f.default, **f.metadata) for f in dataclasses.fields(cls)]


Chosen = TypeVar("Chosen", bound=Parameters)


def part_of(parameters: Parameters, kind: type[Chosen]) -> Chosen:
    """The values that `parameters` inherits from `kind`."""
    return kind(**{option.name: getattr(parameters, option.name) for option in kind._options()})


def options_of(kind: type[Parameters]) -> list[Option]:
    return kind._options()


def idle_warnings(parameters: Parameters, *more: tuple[str, str]) -> list[str]:
    """Of each value that is no preset's and has no effect. `more` is as from `Parameters._idle`."""
    presets, found = [parameters.preset(name) for name in PRESETS], dict[str, str]()
    for names, setting in (*more, *parameters._idle()):
        for name in names.split():
            if all(getattr(parameters, name) != getattr(preset, name) for preset in presets):
                found.setdefault(name, f"--{name.replace('_', '-')} has no effect {setting}.")
    return list(found.values())


def _documented(kind: type[Chosen]) -> type[Chosen]:
    """Add Parameters and Raises to the docstring, from the fields' help."""
    summary, examples, rest = inspect.cleandoc(kind.__doc__ or "").partition("Examples\n")
    lines = [summary.strip(), "", "Parameters", "----------"]
    for option in kind._options():
        choices = "{" + ", ".join(f'"{choice}"' for choice in option.choices) + "}"
        limits = f" From {option.minimum:g} to {option.maximum:g}." * (option.kind in (int, float))
        kind_name = choices if option.choices else option.kind.__name__
        lines.append(f"{option.name} : {kind_name}, default {option.default!r}")
        lines += textwrap.wrap(option.help + limits, 100, initial_indent="    ", subsequent_indent="    ")
    lines += [
        "",
        "Raises",
        "------",
        "InputError",
        "    If a value is not a choice, or is out of range.",
    ]
    kind.__doc__ = "\n".join([*lines, "", examples + rest])
    return kind


_WHEN = ("auto", "yes", "no")
_BIAS = "Correct the bias field by N4. auto does so for a whole head without a mask, or a strong field."


@dataclass(frozen=True, kw_only=True)
class InputParameters(Parameters):
    """What is done to a scan before a method sees it."""

    brain_extraction: str = _choice(
        "auto", _WHEN, "Find the brain in a scan that has no mask. auto leaves a stripped scan alone."
    )
    align: str = _choice("auto", _WHEN, "Align T2w rigidly with T1w. auto does so if the head moved.")
    bias_correction: str = _choice("auto", _WHEN, _BIAS)


@_documented
@dataclass(frozen=True, kw_only=True)
class PreparationParameters(InputParameters):
    """The parameters of `prepare`.

    Examples
    --------
    >>> parameters = infantbrain.PreparationParameters(align="no")
    """

    bias_correction: str = _choice("yes", _WHEN, _BIAS)


@_documented
@dataclass(frozen=True, kw_only=True)
class SegmentationParameters(InputParameters):
    """The parameters of `segment`.

    Examples
    --------
    >>> parameters = infantbrain.SegmentationParameters(passes=1)
    """

    passes: int = _number(2, 1, 4, "How often the atlas is registered and the network run.")
    together: bool = _switch(True, "In a cohort, let each of a child's visits help to segment the others.")


@_documented
@dataclass(frozen=True, kw_only=True)
class SurfaceParameters(SegmentationParameters):
    """The parameters of `surfaces`.

    Examples
    --------
    >>> parameters = infantbrain.SurfaceParameters(freesurfer=True)
    """

    freesurfer: bool = _switch(False, "Also write FreeSurfer's own files, into the folder freesurfer.")


@dataclass(frozen=True, kw_only=True)
class SegmentingParameters(Parameters):
    """What gives tissues to a scan that has no labels."""

    segmentation: str = _choice(
        "auto",
        ("auto", "network", "em"),
        "What labels a scan that has no labels. auto is the network of `segment`, but EM for a fetus. "
        "With em, growth compares the images alone.",
    )


@dataclass(frozen=True, kw_only=True)
class EngineParameters(Parameters):
    """The parameters of the engines that register images by their intensities."""

    method: str = _choice("ffd", ("affine", "ffd", "demons", "elastic"), "The transform model.")
    metric: str = _choice(
        "lcc",
        ("lcc", "nmi", "ssd"),
        "The similarity measure: local correlation, normalised mutual information, or squared "
        "differences (the classic demons force).",
    )
    match_contrast: bool = _switch(True, "Predict one scan's contrast from the other's, region by region.")
    control_spacing: float = _number(2.5, 1.0, 40.0, "ffd, elastic: the finest control point spacing, in mm.")
    bending_weight: float = _number(
        0.0,
        0.0,
        1000.0,
        "ffd: the weight of the bending energy. 0 leaves it to the recipe.",
    )
    optimiser: str = _choice("lbfgs", ("lbfgs", "gradient"), "ffd: quasi-Newton, or plain gradient steps.")
    update_smoothing: float = _number(1.5, 0.0, 10.0, "demons: the Gaussian sigma of each update, in voxels.")
    field_smoothing: float = _number(0.7, 0.0, 10.0, "demons: the Gaussian sigma of the field, in voxels.")
    lame_mu: float = _number(1.0, 0.001, 1000.0, "elastic: the Lamé constant that resists shear and stretch.")
    lame_lambda: float = _number(
        0.0, 0.0, 1000.0, "elastic: the Lamé constant that resists change of volume."
    )
    iterations: int = _number(60, 1, 1000, "The most iterations at each resolution; half that at the finest.")

    _PAPER: ClassVar[Mapping[str, Any]] = {
        "metric": "nmi",
        "match_contrast": False,
        "bending_weight": 0.01,
        "optimiser": "gradient",
    }

    def _idle(self) -> Iterator[tuple[str, str]]:
        users = {
            "metric match_contrast iterations": ("ffd", "demons", "elastic"),
            "control_spacing optimiser": ("ffd", "elastic"),
            "bending_weight": ("ffd",),
            "update_smoothing field_smoothing": ("demons",),
            "lame_mu lame_lambda": ("elastic",),
        }
        for names, methods in users.items():
            if self.method not in methods:
                yield names, f"with --method {self.method}"


_SAME_CHILD = "Whether the fixed scan or template is the same child's. auto decides from the folds."
_OWN_MASKS = "Find the brain in a whole head by registering the {}'s masks, and not by the network."
SURFACE_GROWTH = "Also make the cortical surfaces, with their expansion and change in thickness."
_CORTICAL_DISTANCE = "Also make the cortical surfaces, and measure how far apart they are left."
THICKENING = (
    "Move the white surface until each lobe holds the white matter that the tissues show. "
    "The registration is then no longer independent of the segmentation."
)
_POLISH = "In place of HAMMER's finest level, fit a free-form deformation to every voxel's tissues."


def _idle_thickening(method: str) -> Iterator[tuple[str, str]]:
    if method not in ("ffd", "elastic"):
        yield "thickening", f"with --method {method}"


@_documented
@dataclass(frozen=True, kw_only=True)
class RegistrationParameters(SegmentingParameters, InputParameters, EngineParameters):
    """The parameters of `register` and `growth`.

    Examples
    --------
    >>> parameters = infantbrain.RegistrationParameters(method="demons")
    """

    method: str = _choice(
        "ffd",
        ("affine", "ffd", "demons", "elastic", "hammer"),
        "The model. hammer takes two tissue label maps.",
    )
    recipe: str = _choice(
        "auto",
        ("auto", "one-visit", "one-child", "uneven", "two-children"),
        "ffd: how stiff the deformation is, from the stiffest to the softest. With auto, register lets the "
        "images choose, and growth takes one-child.",
    )
    polish: bool = _switch(True, f"hammer: {_POLISH}")
    surfaces: bool = _switch(False, f"growth: {SURFACE_GROWTH}")
    thickening: bool = _switch(False, f"growth: {THICKENING}")

    _PAPER: ClassVar[Mapping[str, Any]] = {**EngineParameters._PAPER, "polish": False, "segmentation": "em"}

    def _idle(self) -> Iterator[tuple[str, str]]:
        yield from super()._idle()
        if self.method != "ffd" or self.bending_weight:
            yield (
                "recipe",
                "with a --bending-weight" if self.method == "ffd" else f"with --method {self.method}",
            )
        if self.method != "hammer":
            yield "polish", f"with --method {self.method}"
        yield from _idle_thickening(self.method)


@_documented
@dataclass(frozen=True, kw_only=True)
class SSRParameters(SegmentingParameters, InputParameters, EngineParameters):
    """The parameters of `ssr`.

    Examples
    --------
    >>> parameters = infantbrain.SSRParameters(model="linear")
    """

    match_contrast: bool = _switch(False, "Also match what contrast the model misses, region by region.")
    model: str = _choice(
        "logistic", ("logistic", "quadratic", "linear", "constant"), "How white matter changes with age."
    )
    asymptotes: str = _choice(
        "known",
        ("known", "extremes"),
        "logistic: take the curve's ends from where they can be known, or from the series' extremes.",
    )
    pooling: float = _number(
        4.0,
        0.0,
        20.0,
        "The Gaussian sigma, in mm, over which voxels share a curve, each by its part of white matter. "
        "0 fits each voxel alone and takes the median over 3×3×3.",
    )
    local_normalisation: bool = _switch(
        True, "Match grey matter region by region, which removes bias fields."
    )
    temporal_smoothing: float = _number(
        0.0, 0.0, 1.0, "How far each deformation is drawn towards what those of the ages beside it imply."
    )
    rounds: int = _number(4, 1, 50, "The most alternations of fit and registration.")
    tolerance: float = _number(0.02, 0.0, 1.0, "Stop once a round lowers the energy by less than this share.")
    surfaces: bool = _switch(False, "Also make the target's cortical surfaces, with the onset under them.")
    thickening: bool = _switch(False, THICKENING)

    _PAPER: ClassVar[Mapping[str, Any]] = {
        "segmentation": "em",
        "method": "elastic",
        "metric": "ssd",
        "asymptotes": "extremes",
        "pooling": 0.0,
        "local_normalisation": False,
        "rounds": 10,
    }

    def _idle(self) -> Iterator[tuple[str, str]]:
        yield from super()._idle()
        yield from _idle_thickening(self.method)
        if self.rounds == 1:
            yield "tolerance", "with a single round"


@_documented
@dataclass(frozen=True, kw_only=True)
class DBMParameters(SegmentingParameters, InputParameters, EngineParameters):
    """The parameters of `dbm`.

    Examples
    --------
    >>> parameters = infantbrain.DBMParameters(atlas_rounds=1)
    """

    atlas_rounds: int = _number(
        3, 1, 20, "How often the scans are registered and averaged. All but the last are coarse."
    )
    smoothing: float = _number(
        3.0, 0.0, 30.0, "test: the Gaussian sigma, in mm, with which log growth is smoothed."
    )
    permutations: int = _number(2000, 19, 1_000_000, "test: how many random permutations.")
    seed: int = _number(0, 0, 2**31 - 1, "test: the seed of the permutations.")
    surfaces: bool = _switch(False, SURFACE_GROWTH)
    thickening: bool = _switch(False, THICKENING)

    _PAPER: ClassVar[Mapping[str, Any]] = {**EngineParameters._PAPER, "atlas_rounds": 1, "segmentation": "em"}

    def _idle(self) -> Iterator[tuple[str, str]]:
        yield from super()._idle()
        yield from _idle_thickening(self.method)


@_documented
@dataclass(frozen=True, kw_only=True)
class LibraryParameters(SegmentingParameters, InputParameters):
    """The parameters of `build_library`.

    Examples
    --------
    >>> parameters = infantbrain.LibraryParameters(polish=False)
    """

    polish: bool = _switch(True, _POLISH)

    _PAPER: ClassVar[Mapping[str, Any]] = {"polish": False, "segmentation": "em"}


@_documented
@dataclass(frozen=True, kw_only=True)
class JointParameters(InputParameters):
    """The parameters of `joint`.

    Examples
    --------
    >>> parameters = infantbrain.JointParameters(atlases=4)
    """

    atlases: int = _number(8, 1, 100, "The most library scans to use, nearest in age first.")
    patch_radius: int = _number(1, 1, 4, "A patch is twice this many voxels wide, plus one.")
    search_radius: int = _number(2, 0, 4, "How many voxels away an atlas's patches are sought.")
    stride: int = _number(2, 1, 3, "The voxels between patches. Above 1, a patch votes for all its voxels.")
    sparsity: float = _number(
        5.0, 0.0, 10_000.0, "The LASSO's weight, for intensities from 0 to 255. It needs candidates to be 0."
    )
    candidates: int = _number(32, 0, 1000, "Only so many of the most similar patches are coded. 0 codes all.")
    level_sets: bool = _switch(True, "Refine the fused labels by coupled level sets.")
    trials: bool = _switch(True, "Trust the level sets only as far as they help the library's own scans.")
    predicted_start: bool = _switch(True, "Start the registration from what the selected patches predict.")
    polish: bool = _switch(True, _POLISH)
    rounds: int = _number(0, 0, 20, "The most rounds with the boosted dictionary.")
    tolerance: float = _number(
        0.01, 0.0, 1.0, "Stop once a round changes less than this share of the labels."
    )
    same_child: str = _choice("auto", ("auto", "yes", "no"), _SAME_CHILD)
    together: bool = _switch(True, "If both scans are one child's, let each help to segment the other.")
    library_mask: bool = _switch(False, _OWN_MASKS.format("library"))
    surfaces: bool = _switch(False, "Without a library, also make the scan's cortical surfaces.")

    _PAPER: ClassVar[Mapping[str, Any]] = {
        "same_child": "no",
        "trials": False,
        "stride": 1,
        "candidates": 0,
        "polish": False,
        "rounds": 3,
    }

    def _idle(self) -> Iterator[tuple[str, str]]:
        if self.candidates:
            yield "sparsity", "unless --candidates is 0, as in the paper's preset"
        if not self.level_sets:
            yield "trials", "without the level sets"
        if self.same_child == "no":
            yield "together", "with --same-child no"
        if self.rounds < 2:
            yield "tolerance", "unless --rounds is 2 or more"


@_documented
@dataclass(frozen=True, kw_only=True)
class ForestTrainingParameters(Parameters):
    """The parameters of `train_forest`.

    Examples
    --------
    >>> parameters = infantbrain.ForestTrainingParameters(trees=20)
    """

    modalities: str = _choice(
        "all", ("all", "t1w", "t2w", "both"), "What new scans will have. all trains for each of the others."
    )
    samples: int = _number(160_000, 100, 5_000_000, "How many voxels teach each age.")
    trees: int = _number(12, 2, 500, "The trees in each forest.")
    depth: int = _number(50, 1, 100, "The most splits from a tree's root to a leaf.")
    leaf_size: int = _number(8, 1, 1000, "The fewest samples in a leaf.")
    features_per_split: int = _number(64, 1, 5000, "How many random features each split chooses from.")
    thresholds: str = _choice(
        "random", ("random", "best"), "One random threshold for each feature, or the best, with bagging."
    )
    patch_radius: int = _number(1, 0, 5, "A patch is twice this many voxels wide, plus one.")
    haar_features: int = _number(300, 1, 5000, "How many random Haar-like features there are.")
    appearance_reach: int = _number(6, 1, 30, "How many voxels away the appearance forest's boxes lie.")
    displacement_reach: int = _number(16, 1, 30, "The same for the displacement forest.")
    displacement_share: float = _number(0.2, 0.01, 1.0, "The share of the samples that it learns from.")
    own_anatomy: bool = _switch(
        True, "Learn each child's own tissues and later appearance, rather than the template's intensity."
    )
    augment: bool = _switch(True, "Also learn from blurred and noisy copies, as other scanners might give.")
    seed: int = _number(0, 0, 2**31 - 1, "The seed of the samples, the features and the trees.")

    _PAPER: ClassVar[Mapping[str, Any]] = {
        "samples": 50_000,
        "trees": 100,
        "features_per_split": 25,
        "thresholds": "best",
        "patch_radius": 3,
        "appearance_reach": 3,
        "displacement_reach": 3,
        "displacement_share": 1.0,
        "own_anatomy": False,
        "augment": False,
    }


@_documented
@dataclass(frozen=True, kw_only=True)
class ForestParameters(InputParameters):
    """The parameters of `forest_register`.

    Examples
    --------
    >>> parameters = infantbrain.ForestParameters(finish="demons")
    """

    finish: str = _choice(
        "ffd",
        ("ffd", "demons", "none"),
        "What finds the remaining deformation: a free-form fit of the predicted tissues, "
        "diffeomorphic demons on the predicted intensities, or nothing.",
    )
    displacement: bool = _switch(
        False, "Start from the displacement forest's prediction. With no finish, it always runs."
    )
    appearance: bool = _switch(True, "Finish on the predicted appearance, rather than on the scan itself.")
    iterations: int = _number(60, 1, 1000, "The most iterations at each resolution; half that at the finest.")
    same_child: str = _choice("auto", ("auto", "yes", "no"), _SAME_CHILD)
    library_mask: bool = _switch(False, _OWN_MASKS.format("template"))
    surfaces: bool = _switch(False, _CORTICAL_DISTANCE)

    _PAPER: ClassVar[Mapping[str, Any]] = {"finish": "demons", "displacement": True, "same_child": "no"}

    def _idle(self) -> Iterator[tuple[str, str]]:
        if self.finish == "none":
            yield "appearance iterations same_child", "with --finish none"


@_documented
@dataclass(frozen=True, kw_only=True)
class EvaluationParameters(InputParameters):
    """The parameters of `evaluate`.

    Examples
    --------
    >>> parameters = infantbrain.EvaluationParameters(joint=False)
    """

    design: str = _choice(
        "leave-one-out",
        ("leave-one-out", "leave-two-out"),
        "Register each child's scans to its own scan at the target age, or to another child's.",
    )
    forest: bool = _switch(True, "Include the forests, with and without the appearance forest.")
    joint: bool = _switch(True, "Include joint segmentation and registration.")
    plain: bool = _switch(True, "Include `register`, and its affine stage alone.")
    segment: bool = _switch(True, "Include the built-in segmentation of `segment`.")
    published: bool = _switch(False, "Run each method with its paper's preset.")
    surfaces: bool = _switch(False, _CORTICAL_DISTANCE)

    _PAPER: ClassVar[Mapping[str, Any]] = {"published": True}


@dataclass(frozen=True, kw_only=True)
class ApplyParameters(Parameters):
    interpolation: str = _choice(
        "auto",
        ("auto", "linear", "nearest", "label"),
        "label gives smooth boundaries and no new values; auto uses it for what looks like a label map.",
    )
