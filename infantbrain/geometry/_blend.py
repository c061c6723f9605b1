"""The weighted sum of a B-spline's 4 x 4 x 4 control points, in vector instructions.

Numba vectorises long loops only, so this emits the instructions itself. LLVM fits them to any processor.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)
_ROW = ir.VectorType(_FLOAT, 16)  # four nodes of four numbers
_FAST = ("fast",)


def interleaved(vectors: np.ndarray) -> np.ndarray:
    """From (3, z, y, x) to (z, y, x, 4), in which four nodes in a row are sixteen numbers in a row."""
    nodes = np.zeros((*vectors.shape[1:], 4), np.float32)
    for axis, component in enumerate(vectors):
        nodes[..., axis] = component
    return nodes


@intrinsic
def blend(_: Any, nodes: Any, first: Any, row: Any, plane: Any, wx: Any, wy: Any, wz: Any) -> Any:
    """The three components. `first`, `row` and `plane` are an offset and strides into the flat `nodes`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, start, row_step, plane_step, *weights = arguments
        data = context.make_array(nodes)(context, builder, array).data

        def picked(vector: Any, lanes: list[int]) -> Any:
            return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(lanes))

        def weighted(vectors: list[Any], by: Any) -> Any:
            kind, total = vectors[0].type, None
            for n, vector in enumerate(vectors):
                weight = builder.insert_element(kind(None), builder.extract_value(by, n), _INDEX(0))
                term = builder.fmul(vector, picked(weight, [0] * kind.count), flags=_FAST)
                total = term if total is None else builder.fadd(total, term, flags=_FAST)
            return total

        def loaded(z: int, y: int) -> Any:
            offset = builder.add(builder.mul(plane_step, start.type(z)), builder.mul(row_step, start.type(y)))
            address = builder.gep(data, [builder.add(start, offset)])
            return builder.load(builder.bitcast(address, _ROW.as_pointer()), align=4)

        planes = [weighted([loaded(z, y) for y in range(4)], weights[1]) for z in range(4)]
        line = weighted(planes, weights[2])
        point = weighted([picked(line, list(range(x, x + 4))) for x in range(0, 16, 4)], weights[0])
        parts = [builder.extract_element(point, _INDEX(n)) for n in range(3)]
        return context.make_tuple(builder, signature.return_type, parts)

    four, whole = types.UniTuple(types.float32, 4), types.int64
    return types.UniTuple(types.float32, 3)(nodes, whole, whole, whole, four, four, four), emit
