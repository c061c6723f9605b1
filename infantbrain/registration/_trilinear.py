"""Trilinear interpolation and its derivative at eight voxels in a row, in vector instructions.

This is the top cost of every engine. Numba leaves a loop that gathers unvectorised, so this emits the
instructions itself. LLVM fits them to any processor.
"""

from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)
_FLOATS, _INDICES = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INDEX, LANES)
_PAIRS = ir.VectorType(ir.DoubleType(), LANES)  # two neighbours along x come in one load
_FUSED = ("contract",)


@dataclass(frozen=True)
class _Lanes:
    """Arithmetic on these emits instructions."""

    builder: Any
    vector: Any

    def __add__(self, other: "_Lanes") -> "_Lanes":
        return _Lanes(self.builder, self.builder.fadd(self.vector, other.vector, flags=_FUSED))

    def __sub__(self, other: "_Lanes") -> "_Lanes":
        return _Lanes(self.builder, self.builder.fsub(self.vector, other.vector, flags=_FUSED))

    def __mul__(self, other: "_Lanes") -> "_Lanes":
        return _Lanes(self.builder, self.builder.fmul(self.vector, other.vector, flags=_FUSED))

    def cell(self, count: Any) -> tuple[Any, "_Lanes"]:
        """The lower neighbour among `count` voxels, and the way to the next. Even NaN stays inside."""
        builder, position = self.builder, self.vector
        last = builder.fsub(builder.sitofp(count, _FLOAT), _FLOAT(1.5))
        for test, limit in ((">", _FLOATS(None)), ("<", _repeated(builder, last))):
            position = builder.select(builder.fcmp_ordered(test, position, limit), position, limit)
        whole = builder.fptosi(position, _INDICES)
        return whole, _Lanes(builder, builder.fsub(position, builder.sitofp(whole, _FLOATS)))


class _Array:
    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self._context, self._builder, self._kind = context, builder, kind
        self._array = context.make_array(kind)(context, builder, value)
        self.shape = cgutils.unpack_tuple(builder, self._array.shape)

    def everywhere(self, *index: Any) -> _Lanes:
        """One element in every lane."""
        return _Lanes(
            self._builder, _repeated(self._builder, self._builder.load(self._address(index, _FLOAT)))
        )

    def __getitem__(self, index: tuple[Any, ...]) -> _Lanes:
        return _Lanes(self._builder, self._builder.load(self._address(index, _FLOATS), align=4))

    def __setitem__(self, index: tuple[Any, ...], lanes: _Lanes) -> None:
        self._builder.store(lanes.vector, self._address(index, _FLOATS), align=4)

    def pairs(self, index: tuple[Any, ...], offsets: list[Any]) -> tuple[_Lanes, _Lanes]:
        """The elements that lie so far beyond `index`, and those next to them."""
        builder, start, found = self._builder, self._address(index, _FLOAT), _PAIRS(None)
        for lane, offset in enumerate(offsets):
            address = builder.bitcast(builder.gep(start, [offset]), _PAIRS.element.as_pointer())
            found = builder.insert_element(found, builder.load(address, align=4), _INDEX(lane))
        both = builder.bitcast(found, ir.VectorType(_FLOAT, 2 * LANES))
        left, right = (
            builder.shuffle_vector(both, both, _INDICES([*range(n, 2 * LANES, 2)])) for n in (0, 1)
        )
        return _Lanes(builder, left), _Lanes(builder, right)

    def _address(self, index: tuple[Any, ...], kind: Any) -> Any:
        whole = [cgutils.intp_t(n) if isinstance(n, int) else n for n in index]
        address = cgutils.get_item_pointer(self._context, self._builder, self._kind, self._array, whole)
        return self._builder.bitcast(address, kind.as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, _INDICES(None))


@intrinsic
def warp_lanes(_: Any, arrays: Any, place: Any) -> Any:
    """`arrays` and `place` are as `_emit` names them. The row must hold `LANES` voxels from there on."""
    if any((each.dtype, each.layout) != (types.float32, "C") for each in arrays):
        return None
    return types.void(arrays, types.UniTuple(types.intp, 6)), _emit


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    values, place = (cgutils.unpack_tuple(builder, each) for each in arguments)
    moving, of_index, of_point, displacement, weight, warped, slopes = (
        _Array(context, builder, *each) for each in zip(signature.args[0], values, strict=True)
    )
    channel, z, y, x, *row = place  # `row` is that of the displacement

    voxel = [_Lanes(builder, _repeated(builder, builder.sitofp(n, _FLOAT))) for n in (x, y, z)]
    voxel[0] += _Lanes(builder, _FLOATS([float(n) for n in range(LANES)]))
    cells, fractions = [], []
    for axis, count in enumerate(moving.shape[:0:-1]):
        position = of_index.everywhere(axis, 3)
        for n in (2, 1, 0):
            position += of_index.everywhere(axis, n) * voxel[n]
        for n in range(3):
            position += of_point.everywhere(axis, n) * displacement[n, *row, x]
        whole, fraction = position.cell(count)
        cells.append(whole)
        fractions.append(fraction)

    ny, nx = (_repeated(builder, builder.trunc(count, _INDEX)) for count in moving.shape[2:])
    flat = builder.add(builder.mul(builder.add(builder.mul(cells[2], ny), cells[1]), nx), cells[0])
    offsets = [builder.zext(builder.extract_element(flat, _INDEX(n)), cgutils.intp_t) for n in range(LANES)]
    corners = [moving.pairs((channel, k, j, 0), offsets) for k in (0, 1) for j in (0, 1)]

    fx, fy, fz = fractions
    da, db, dc, dd = (right - left for left, right in corners)
    a, b, c, d = (left + fx * (right - left) for left, right in corners)
    near, far, near_dx, far_dx = a + fy * (b - a), c + fy * (d - c), da + fy * (db - da), dc + fy * (dd - dc)
    share = weight[z, y, x]
    warped[channel, z, y, x] = share * (near + fz * (far - near))
    gradient = near_dx + fz * (far_dx - near_dx), b - a + fz * (d - c - (b - a)), far - near
    for axis in range(3):
        by_x, by_y, by_z = (of_point.everywhere(n, axis) * gradient[n] for n in range(3))
        slopes[channel, axis, z, y, x] = share * (by_x + by_y + by_z)
