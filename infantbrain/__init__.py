"""Segmentation, registration and growth measurement for brain MRI from birth to two years.

The names in `__all__` are the public interface; every submodule is private. They load on first
use, so that Slicer can import the parameters without numba and `--help` answers at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from infantbrain._version import VERSION as __version__

if TYPE_CHECKING:
    from infantbrain.errors import Cancelled, InputError
    from infantbrain.parameters import (
        DBMParameters,
        EvaluationParameters,
        ForestParameters,
        ForestTrainingParameters,
        JointParameters,
        LibraryParameters,
        PreparationParameters,
        RegistrationParameters,
        SegmentationParameters,
        SSRParameters,
        SurfaceParameters,
    )
    from infantbrain.progress import Progress
    from infantbrain.runner import CohortResult
    from infantbrain.workflows.apply import ApplyResult, apply
    from infantbrain.workflows.bids import bids
    from infantbrain.workflows.dbm import DBMResult, dbm
    from infantbrain.workflows.demo import DemoResult, demo
    from infantbrain.workflows.evaluate import evaluate
    from infantbrain.workflows.export import ExportResult, export
    from infantbrain.workflows.forest import forest_cohort, forest_register
    from infantbrain.workflows.forest.result import ForestResult
    from infantbrain.workflows.forest.train import ModelResult, train_forest
    from infantbrain.workflows.growth import GrowthResult, growth
    from infantbrain.workflows.joint import JointResult, joint, joint_cohort
    from infantbrain.workflows.library import LibraryResult, build_library, get_library, library_info
    from infantbrain.workflows.prepare import PreparationResult, prepare, prepare_cohort
    from infantbrain.workflows.register import RegistrationResult, register
    from infantbrain.workflows.sample import SampleResult, sample_study
    from infantbrain.workflows.segment import SegmentationResult, segment, segment_cohort
    from infantbrain.workflows.ssr import SSRResult, ssr
    from infantbrain.workflows.surfaces import SurfacesResult, surfaces, surfaces_cohort
    from infantbrain.workflows.trajectories import TrajectoryResult, trajectories

__all__ = [
    "ApplyResult",
    "Cancelled",
    "CohortResult",
    "DBMParameters",
    "DBMResult",
    "DemoResult",
    "EvaluationParameters",
    "ExportResult",
    "ForestParameters",
    "ForestResult",
    "ForestTrainingParameters",
    "GrowthResult",
    "InputError",
    "JointParameters",
    "JointResult",
    "LibraryParameters",
    "LibraryResult",
    "ModelResult",
    "PreparationParameters",
    "PreparationResult",
    "Progress",
    "RegistrationParameters",
    "RegistrationResult",
    "SSRParameters",
    "SSRResult",
    "SampleResult",
    "SegmentationParameters",
    "SegmentationResult",
    "SurfaceParameters",
    "SurfacesResult",
    "TrajectoryResult",
    "__version__",
    "apply",
    "bids",
    "build_library",
    "dbm",
    "demo",
    "evaluate",
    "export",
    "forest_cohort",
    "forest_register",
    "get_library",
    "growth",
    "joint",
    "joint_cohort",
    "library_info",
    "prepare",
    "prepare_cohort",
    "register",
    "sample_study",
    "segment",
    "segment_cohort",
    "ssr",
    "surfaces",
    "surfaces_cohort",
    "train_forest",
    "trajectories",
]

_HOMES = {
    "errors": ("Cancelled", "InputError"),
    "parameters": (
        "DBMParameters",
        "EvaluationParameters",
        "ForestParameters",
        "ForestTrainingParameters",
        "JointParameters",
        "LibraryParameters",
        "PreparationParameters",
        "RegistrationParameters",
        "SegmentationParameters",
        "SSRParameters",
        "SurfaceParameters",
    ),
    "progress": ("Progress",),
    "workflows.apply": ("ApplyResult", "apply"),
    "runner": ("CohortResult",),
    "workflows.bids": ("bids",),
    "workflows.dbm": ("DBMResult", "dbm"),
    "workflows.demo": ("DemoResult", "demo"),
    "workflows.evaluate": ("evaluate",),
    "workflows.export": ("ExportResult", "export"),
    "workflows.forest": ("ForestResult", "forest_cohort", "forest_register"),
    "workflows.forest.train": ("ModelResult", "train_forest"),
    "workflows.growth": ("GrowthResult", "growth"),
    "workflows.joint": ("JointResult", "joint", "joint_cohort"),
    "workflows.library": ("LibraryResult", "build_library", "get_library", "library_info"),
    "workflows.prepare": ("PreparationResult", "prepare", "prepare_cohort"),
    "workflows.register": ("RegistrationResult", "register"),
    "workflows.sample": ("SampleResult", "sample_study"),
    "workflows.segment": ("SegmentationResult", "segment", "segment_cohort"),
    "workflows.ssr": ("SSRResult", "ssr"),
    "workflows.trajectories": ("TrajectoryResult", "trajectories"),
    "workflows.surfaces": ("SurfacesResult", "surfaces", "surfaces_cohort"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
