"""`export`: a transform as the files that ANTs writes."""

from collections.abc import Container
from pathlib import Path

import numpy as np

from infantbrain.errors import InputError
from infantbrain.geometry.grid import Grid, Volume
from infantbrain.geometry.transforms import Affine, DenseField, Transform
from infantbrain.io.images.maps import read_reference
from infantbrain.io.images.reading import ImageSource
from infantbrain.io.results.derivatives import Naming
from infantbrain.io.results.outputs import Output, write_outputs
from infantbrain.io.transforms.fields import SformField
from infantbrain.io.transforms.files import TransformSource, read_transform
from infantbrain.parameters import Parameters
from infantbrain.progress import Progress
from infantbrain.report.page import Section, Table
from infantbrain.runner.record import Run, write_record
from infantbrain.workflows.result import Result

_NAMES = {"affine": "0GenericAffine.mat", "warp": "1Warp.nii.gz", "inverse_warp": "1InverseWarp.nii.gz"}
_POINTS = 20_000


class ExportResult(Result):
    """What `export` made. Its ``save(folder)`` writes ANTs' affine file, warp and inverse warp.

    Attributes
    ----------
    measures : dict
        The figures that `save` writes to result.json.
    warnings : list of str
        Whatever is doubtful about the input or the result.
    parameters : dataclass
        The parameters that were used.
    """

    _command = "export"

    def __init__(
        self,
        run: Run,
        affine: Affine,
        warp: DenseField,
        inverse: DenseField,
        error: float,
        warnings: list[str],
    ) -> None:
        self._affine, self._warp, self._inverse = affine, warp, inverse
        super().__init__(run, Parameters(), {"inverse_error_mm": error}, warnings)

    def _write(self, folder: Path, naming: Naming | None = None, without: Container[str] = ()) -> None:
        """ANTs' users and scripts know the files by their names, and ITK knows the format by the suffix."""
        write_outputs({folder / _NAMES[role]: output for role, output in self._outputs().items()})
        title, sections = self._report()
        write_record(
            folder,
            command=self._command,
            parameters=self.parameters,
            inputs=self._run.inputs,
            measures=self.measures,
            warnings=self.warnings,
            seconds=self._seconds,
            outputs={},
            files=_NAMES,
            title=title,
            sections=sections,
        )

    def _outputs(self) -> dict[str, Output]:
        warp, inverse = (Volume(field.vectors, field.grid) for field in (self._warp, self._inverse))
        return {"affine": self._affine, "warp": warp, "inverse_warp": inverse}

    def _report(self) -> tuple[str, list[Section]]:
        uses = {
            "A moving image onto the fixed grid": "-t {warp} -t {affine}",
            "A fixed image onto the moving grid": "-t [{affine},1] -t {inverse_warp}",
        }
        rows = [{"To carry": use, "Options": options.format(**_NAMES)} for use, options in uses.items()]
        return "Export for ANTs", [Table("Use", "The options of antsApplyTransforms.", rows)]


def export(
    transform: TransformSource, *, reference: ImageSource, progress: Progress | None = None
) -> ExportResult:
    """Split a transform into the affine file, the warp and the inverse warp that ANTs takes.

    Parameters
    ----------
    transform : path or SimpleITK.Transform
        From fixed points to moving points, such as a run's ``transform.h5``.
    reference : path or SimpleITK.Image
        The fixed image. Both warps lie on its grid.
    progress : Progress, optional
        Reports how far the work is, and can cancel it.

    Returns
    -------
    ExportResult
        Its ``save(folder)`` writes ``0GenericAffine.mat``, ``1Warp.nii.gz`` and ``1InverseWarp.nii.gz``.

    Raises
    ------
    InputError
        If a file cannot be read, or the transform is not an ITK one.

    Examples
    --------
    >>> record = infantbrain.export("aligned/transform.h5", reference="12mo_T1w.nii.gz").save("for-ants")
    """
    run, progress = Run(transform=transform, reference=reference), progress or Progress()
    progress.report(0.0, "Reading")
    mapping, fixed = read_transform(transform), read_reference(reference)
    grid, name = fixed.volume.grid, f"the transform {run.inputs['transform']}"
    if isinstance(mapping, SformField):
        raise InputError(f"Cannot export {name}: it is SPM's or NiftyReg's. Give an ITK transform.")
    affine = _affine_part(mapping, grid)
    if abs(affine.volume_ratio) < 1e-9:
        raise InputError(f"Cannot export {name}: it flattens the image. Compute it again.")
    progress.report(0.2, "Sampling the warp")
    warp = DenseField.through(mapping.then(affine.inverse()).displacements(grid), grid)
    progress.report(0.5, "Inverting the warp")
    inverse = warp.inverse()
    head = fixed.volume.values != 0
    points = grid.points_in(head if head.any() else ~head, at_most=_POINTS)
    error = float(np.linalg.norm(warp.then(inverse).map_points(points) - points, axis=1).mean())
    warnings = list(fixed.warnings)
    if error > grid.spacing.min() / 2:
        warnings.append(
            f"The inverse warp misses by {error:.2g} mm on average: the transform folds, or takes points far "
            "beyond the reference image. The warp and the affine file are unaffected."
        )
    progress.report(1.0)
    return ExportResult(run, affine, warp, inverse, error, warnings)


def _affine_part(transform: Transform, grid: Grid) -> Affine:
    """The affine steps together, or the nearest affine transform if a field includes them."""
    matrices = [step.matrix for step in reversed(transform.steps) if isinstance(step, Affine)]
    if matrices:
        return Affine(np.linalg.multi_dot([np.eye(4), *matrices]))
    coarse = grid.coarsened(np.maximum((grid.size - 1) / 15, 1))
    nodes = coarse.points_in(np.ones(coarse.shape, bool))
    return Affine.fitted(nodes, transform.map_points(nodes))
