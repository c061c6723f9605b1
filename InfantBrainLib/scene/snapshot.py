"""An image as the views showed it at one moment, and its way into a file."""

import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import SimpleITK as sitk
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from infantbrain.errors import InputError
from InfantBrainLib.scene.grid import Grid

_VOXELS_PER_STEP = 100_000
_VOLUME_TOLERANCE = 0.005


class Snapshot:
    """A copy of a node's voxels and parent transforms. Later changes to the scene do not reach it.

    `grid` is where it will be written, in world coordinates. That is the node's own grid, moved,
    unless the parent transforms shear or bend it. `from_world` maps world points to the node's
    own coordinates.
    """

    def __init__(
        self,
        node: slicer.vtkMRMLTransformableNode,
        voxels: np.ndarray,
        own_grid: Grid,
        *,
        onto: Grid | None = None,
        label_names: Mapping[int, str] | None = None,
    ) -> None:
        """`voxels` is indexed [k, j, i]. With `label_names`, even none, they are never interpolated."""
        self.node = node
        self.name: str = node.GetName() or "unnamed"
        self.label_names = dict(label_names or {})
        self.warnings: list[str] = []
        self._voxels, self._own_grid, self._is_labels = np.array(voxels), own_grid, label_names is not None

        live, self.from_world = vtk.vtkGeneralTransform(), vtk.vtkGeneralTransform()
        slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(None, node.GetParentTransformNode(), live)
        slicer.vtkMRMLTransformNode.DeepCopyTransform(self.from_world, live)

        self._moved_grid = self._moved_linearly()
        if self._moved_grid is not None and not self._moved_grid.is_sheared:
            self.grid = onto or self._moved_grid
        else:
            self.grid = onto or self._enclosing_grid()

    def volume_change(self) -> str:
        """How the parent transforms alter this image's volume, in words; empty if they do not."""
        if self._moved_grid is None:
            return "a non-linear transform"
        factor = abs(np.linalg.det(self._moved_grid.ijk_to_ras) / np.linalg.det(self._own_grid.ijk_to_ras))
        if abs(factor - 1) > _VOLUME_TOLERANCE:
            return f"a transform that multiplies its volume by {factor:.3g}"
        return ""

    def fingerprint(self) -> str | None:
        """The same while the voxels and their place in the world are. None under a non-linear transform."""
        if self._moved_grid is None:
            return None
        place = (self._moved_grid.ijk_to_ras.round(2) + 0.0).tobytes()
        return f"{self._voxels.shape} {zlib.crc32(self._voxels.tobytes(), zlib.crc32(place)):08x}"

    def renumber(self, numbers: dict[str, int]) -> None:
        """Give each label the number that its name has in `numbers`, to which new names are added."""
        labels = np.maximum(self._voxels, 0).astype(np.intp)
        table, names = np.bincount(labels.ravel()), {}
        table[0] = 0
        for label in np.flatnonzero(table).tolist():
            name = self.label_names.get(label, f"label {label}")
            unused = max(numbers.values(), default=0) + 1
            table[label] = number = numbers.setdefault(" ".join(name.casefold().split()), unused)
            names[number] = name
        self.label_names, self._voxels = names, table.astype(np.min_scalar_type(table.max()))[labels]

    def write(self, path: Path) -> Iterator[None]:
        """Write the image on `grid`, yielding now and then so that the application stays alive."""
        if self._moved_grid is not None and self._moved_grid.matches(self.grid):
            voxels = self._voxels
        else:
            voxels = np.empty(self.grid.size[::-1], self._voxels.dtype if self._is_labels else np.float32)
            yield from self._resample(voxels)
        try:
            sitk.WriteImage(self.grid.image(voxels), str(path))
        except RuntimeError as error:
            raise OSError(f"cannot write {path.name}") from error
        yield

    def _moved_linearly(self) -> Grid | None:
        linear = vtk.vtkTransform()
        if not slicer.vtkMRMLTransformNode.IsGeneralTransformLinear(self.from_world, linear):
            return None
        from_world = slicer.util.arrayFromVTKMatrix(linear.GetMatrix())
        scales = np.linalg.det(from_world), np.linalg.det(self._own_grid.ijk_to_ras)
        if not all(1e-12 < abs(scale) < np.inf for scale in scales):
            raise InputError(f'"{self.name}" is flattened: check its spacing and its parent transforms.')
        return Grid(self._own_grid.size, np.linalg.solve(from_world, self._own_grid.ijk_to_ras))

    def _enclosing_grid(self) -> Grid:
        lattice = np.meshgrid(*(np.linspace(0, size - 1, 11) for size in self._own_grid.size), [1.0])
        ijk = np.reshape(lattice, (4, -1)).T
        to_world = self.from_world.GetInverse()
        world = np.array([to_world.TransformPoint(point[:3]) for point in ijk @ self._own_grid.ijk_to_ras.T])
        best_affine = np.linalg.lstsq(ijk, world, rcond=None)[0]
        return Grid.around(world, best_affine[:3].T)

    def _resample(self, voxels: np.ndarray) -> Iterator[None]:
        source = vtk.vtkImageData()
        source.SetDimensions(self._own_grid.size)
        source.GetPointData().SetScalars(numpy_to_vtk(self._voxels.ravel()))

        to_source_ijk = vtk.vtkGeneralTransform()
        to_source_ijk.PostMultiply()
        to_source_ijk.Concatenate(self.grid.ijk_to_ras.ravel())
        to_source_ijk.Concatenate(self.from_world)
        to_source_ijk.Concatenate(np.linalg.inv(self._own_grid.ijk_to_ras).ravel())

        reslice = vtk.vtkImageReslice()
        reslice.SetInputData(source)
        reslice.SetResliceTransform(to_source_ijk)
        reslice.SetOutputOrigin(0, 0, 0)
        reslice.SetOutputSpacing(1, 1, 1)
        background = np.float32(np.median(self._voxels[np.ix_([0, -1], [0, -1], [0, -1])]))  # maybe not 0
        if not self._is_labels:
            reslice.SetOutputScalarType(vtk.VTK_FLOAT)
            reslice.SetBackgroundLevel(float(background))

        def resliced(mode: int) -> np.ndarray:
            reslice.SetInterpolationMode(mode)
            reslice.UpdateWholeExtent()
            return vtk_to_numpy(reslice.GetOutput().GetPointData().GetScalars()).reshape(-1, rows, columns)

        slices, rows, columns = voxels.shape
        step = max(1, _VOXELS_PER_STEP // (rows * columns))
        for first in range(0, slices, step):
            slab = voxels[first : first + step]
            reslice.SetOutputExtent(0, columns - 1, 0, rows - 1, first, first + len(slab) - 1)
            slab[:] = resliced(vtk.VTK_NEAREST_INTERPOLATION)
            if not self._is_labels:  # blending with the background would widen a stripped brain
                np.copyto(slab, resliced(vtk.VTK_LINEAR_INTERPOLATION), where=slab != background)
            yield
