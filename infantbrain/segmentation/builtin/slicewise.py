"""Running an exported 3D convolutional graph a slice at a time. Nothing here knows any one network.

ONNX Runtime's 2D convolutions are twice as fast as its 3D ones, and neighbouring slices are one 2D image
with more channels. So the graph is cut wherever a node reads across slices, and each piece runs as a 2D
graph. It may hold convolutions, enlargements by two, a softmax and the operators in `_VOXELWISE`.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from infantbrain._kernels import threaded
from infantbrain.progress import Progress
from infantbrain.segmentation.builtin.runtime import open_model

_VOXELWISE = {"Add", "Sub", "Mul", "Div", "Sqrt", "Log", "Exp", "Cast", "Identity", "Concat"}
_VOXELWISE |= {"Relu", "LeakyRelu", "PRelu", "Elu", "Sigmoid", "HardSigmoid", "HardSwish", "Tanh", "Erf"}


@dataclass(frozen=True)
class _Reading:
    """How a piece reads a (z, channel, y, x) array for each slice that it writes."""

    source: str
    slices: int = 1
    step: float = 1
    blended: bool = False

    def at(self, values: np.ndarray, z: int) -> np.ndarray:
        first = int(z * self.step) - (self.slices - 1) // 2
        if self.step < 1:
            return _enlarged(values, z, self.blended)
        window = values[max(first, 0) : first + self.slices]
        if len(window) < self.slices:
            before = max(-first, 0)
            window = np.pad(window, [(before, self.slices - before - len(window))] + [(0, 0)] * 3)
        return np.ascontiguousarray(window).reshape(1, -1, *values.shape[2:])


def _enlarged(values: np.ndarray, z: int, blended: bool) -> np.ndarray:
    """One slice of the array at twice its size. ONNX Runtime takes several times as long for that."""
    if not blended:
        return values[z // 2].repeat(2, 2).repeat(2, 1)[None]
    other = min(max(z // 2 + (1 if z % 2 else -1), 0), len(values) - 1)
    plane = 0.75 * values[z // 2] + 0.25 * values[other]
    for axis in (2, 1):
        near, far = np.moveaxis(0.75 * plane, axis, 0), np.moveaxis(0.25 * plane, axis, 0)
        plane = np.empty([2 * n if each == axis else n for each, n in enumerate(plane.shape)], np.float32)
        out = np.moveaxis(plane, axis, 0)
        np.add(near[1:], far[:-1], out=out[2::2])
        np.add(near[:-1], far[1:], out=out[1:-1:2])
        out[0], out[-1] = near[0] + far[0], near[-1] + far[-1]
    return plane[None]


@dataclass(frozen=True)
class _Piece:
    result: str
    readings: Mapping[str, _Reading]  # by the name of the 2D graph's input
    graph: bytes

    def __call__(self, arrays: Mapping[str, np.ndarray], *, channels_first: bool) -> np.ndarray:
        model, one = open_model(self.graph), next(iter(self.readings.values()))

        def computed(z: int) -> np.ndarray:
            return model(**{name: each.at(arrays[each.source], z) for name, each in self.readings.items()})[
                0
            ][0]

        first, depth = computed(0), int(len(arrays[one.source]) / one.step)
        if channels_first:
            out = np.empty((len(first), depth, *first.shape[1:]), np.float32).swapaxes(0, 1)
        else:
            out = np.empty((depth, *first.shape), np.float32)

        def run(start: int, stop: int) -> None:
            for z in range(start, stop):
                out[z] = computed(z) if z else first

        threaded(run, depth)
        return out


@dataclass(frozen=True)
class _Plane:
    """A 2D graph as it is built. Each method adds a tensor, and returns its name."""

    nodes: list[onnx.NodeProto] = field(default_factory=list)
    constants: dict[str, np.ndarray] = field(default_factory=dict)
    readings: dict[str, _Reading] = field(default_factory=dict)

    def read(self, reading: _Reading) -> str:
        self.readings[name := f"input{len(self.readings)}"] = reading
        return name

    def constant(self, values: np.ndarray) -> str:
        self.constants[name := f"constant{len(self.constants)}"] = values
        return name

    def node(self, operator: str, *inputs: str, **attributes: Any) -> str:
        self.nodes.append(
            helper.make_node(operator, inputs, [name := f"node{len(self.nodes)}"], **attributes)
        )
        return name

    def softmax(self, logits: str) -> str:
        """ONNX Runtime's own transposes twice, and leaves numbers so small that they slow all later work."""
        lowered = self.node("Sub", logits, self.node("ReduceMax", logits, axes=[1]))
        powers = self.node("Exp", self.node("Clip", lowered, self.constant(np.array(-40, np.float32))))
        return self.node(
            "Div", powers, self.node("ReduceSum", powers, self.constant(np.array([1], np.int64)))
        )


class Slicewise:
    """A model whose inputs are volumes, but for the `fixed` ones, on which its weights may depend."""

    def __init__(self, model: bytes, **fixed: np.ndarray) -> None:
        self._model = onnx.load_from_string(model)
        graph = self._model.graph
        self._inputs = {each.name for each in graph.input} - set(fixed)
        self._makers: dict[str, onnx.NodeProto] = {}
        settled = []
        for node in graph.node:
            if any(name in self._inputs or name in self._makers for name in node.input):
                self._makers[node.output[0]] = node
            else:
                settled.append(node)
        self._constants = self._evaluated(settled, fixed)
        readers = Counter(name for node in self._makers.values() for name in node.input)
        self._kept = {graph.output[0].name, *(name for name in self._makers if readers[name] > 1)}
        self._kept |= {node.input[0] for node in self._makers.values() if self._reads_across(node)}
        self._pieces = [self._piece(name) for name in self._makers if name in self._kept]

    def __call__(self, progress: Progress, **volumes: np.ndarray) -> np.ndarray:
        """The volumes and the result are (channel, z, y, x)."""
        arrays = {
            name: values.astype(np.float32, copy=False).swapaxes(0, 1) for name, values in volumes.items()
        }
        for number, piece in enumerate(self._pieces):
            progress.report(number / len(self._pieces))
            later = self._pieces[number + 1 :]
            arrays[piece.result] = piece(arrays, channels_first=not later)
            needed = {piece.result, *(each.source for other in later for each in other.readings.values())}
            arrays = {name: values for name, values in arrays.items() if name in needed}
        return arrays[piece.result].swapaxes(0, 1)

    def _evaluated(
        self, nodes: Sequence[onnx.NodeProto], fixed: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Every tensor that depends on no volume."""
        known = {each.name: numpy_helper.to_array(each) for each in self._model.graph.initializer} | dict(
            fixed
        )
        names = [name for node in nodes for name in node.output]
        if not names:
            return known
        return known | dict(
            zip(names, open_model(self._serialised(_Plane(list(nodes), known), names))(), strict=True)
        )

    def _reads_across(self, node: onnx.NodeProto) -> bool:
        if node.op_type == "Conv":
            return bool(self._constants[node.input[1]].shape[2] > 1)
        return node.op_type == "Resize"

    def _piece(self, result: str) -> _Piece:
        """The 2D graph of all that lies between `result` and the arrays that are kept before it."""
        plane = _Plane()

        def flat(name: str) -> str:
            if name in self._constants:
                values = self._constants[name]
                return plane.constant(values.squeeze(-3) if values.ndim > 2 else values)
            if name in self._inputs or (name in self._kept and name != result):
                return plane.read(_Reading(name))
            return self._flattened(self._makers[name], flat, plane)

        output = plane.node("Identity", flat(result))
        return _Piece(result, plane.readings, self._serialised(plane, [output]))

    def _flattened(self, node: onnx.NodeProto, flat: Callable[[str], str], plane: _Plane) -> str:
        """Add to the `plane` what does this node's work on one slice."""
        attributes = {each.name: helper.get_attribute_value(each) for each in node.attribute}
        source, *others = node.input
        if node.op_type in _VOXELWISE and attributes.get("axis", 1) == 1:
            return plane.node(node.op_type, *map(flat, node.input), **attributes)
        if node.op_type == "Softmax" and attributes.get("axis") == 1:
            return plane.softmax(flat(source))
        if node.op_type == "Conv":
            weight, *bias = (self._constants[name] for name in others)
            size, (step, *strides), pads = weight.shape[2], attributes["strides"], attributes["pads"]
            plain = attributes["group"] == max(attributes["dilations"]) == 1
            if plain and pads[0] == pads[3] == (size - 1) // 2 and step == 2 - size % 2:
                values = plane.read(_Reading(source, size, step)) if size > 1 else flat(source)
                weight = weight.swapaxes(1, 2).reshape(len(weight), -1, *weight.shape[3:])
                given = map(plane.constant, (weight, *bias))
                return plane.node("Conv", values, *given, strides=strides, pads=pads[1:3] + pads[4:])
        if node.op_type == "Resize" and self._constants[others[-1]].tolist() == [1, 1, 2, 2, 2]:
            kind = attributes["mode"], attributes["coordinate_transformation_mode"]
            if kind in ((b"nearest", b"asymmetric"), (b"linear", b"half_pixel")):
                return plane.read(_Reading(source, step=0.5, blended=kind[0] == b"linear"))
        raise ValueError(f"The {node.op_type} node {node.name} cannot run a slice at a time.")

    def _serialised(self, plane: _Plane, outputs: Sequence[str]) -> bytes:
        shape = [1, None, None, None]
        graph = helper.make_graph(
            plane.nodes,
            "piece",
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name in plane.readings],
            [helper.make_empty_tensor_value_info(name) for name in outputs],
            [numpy_helper.from_array(values, name) for name, values in plane.constants.items()],
        )
        model = helper.make_model(
            graph, opset_imports=self._model.opset_import, ir_version=self._model.ir_version
        )
        return model.SerializeToString()
