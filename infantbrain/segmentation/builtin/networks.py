"""Running the two networks on ONNX Runtime. Each call uses one thread, so results never vary with threads."""

from collections.abc import Callable, Sequence

import numpy as np

from infantbrain._kernels import threaded
from infantbrain._process import forbid_telemetry
from infantbrain.geometry.grid import Grid
from infantbrain.geometry.lattice import evaluator
from infantbrain.progress import Progress
from infantbrain.segmentation.builtin.files import read_shipped
from infantbrain.segmentation.builtin.frame import shrunk_grid

PRIOR_FLOOR = 0.01  # so that the drawer can overrule the atlas


def open_model(model: bytes) -> Callable[..., np.ndarray]:
    """A function from the model's inputs, by name, to its output."""
    forbid_telemetry()
    import onnxruntime  # most commands never need it

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
    return lambda **inputs: session.run(None, inputs)[0]


def run_locator(views: Sequence[np.ndarray]) -> np.ndarray:
    """(view, region, z, y, x): each region's probability, from the features of each view."""
    locator, found = open_model(read_shipped("locator.onnx")), {}

    def run(start: int, stop: int) -> None:
        for number in range(start, stop):
            found[number] = locator(images=np.ascontiguousarray(views[number][None], np.float32))[0]

    threaded(run, len(views))
    return np.array([found[number] for number in range(len(views))])


class Drawer:
    """The drawing network for one age and set of modalities, run a layer and a slice at a time.

    It gives what the whole graph in drawer.onnx gives. ONNX Runtime's 2D convolutions are twice as fast
    as its 3D ones, and three neighbouring slices are one 2D image with three times the channels. So
    between layers the arrays are (z, channel, y, x), with a slice of zeros at each end.
    """

    def __init__(self, condition: np.ndarray) -> None:
        import onnx

        stored = onnx.load_from_string(read_shipped("drawer.onnx")).graph.initializer
        self._weights = {
            each.name.removeprefix("network."): onnx.numpy_helper.to_array(each) for each in stored
        }
        self._condition = condition

    def __call__(self, images: np.ndarray, priors: np.ndarray, progress: Progress) -> np.ndarray:
        """(part, z, y, x): each part's share of each voxel. The `priors` are on voxels twice as large."""
        down, across, up = progress.stages(down=1, across=1.5, up=1)
        fine = self._stack("encoders.0", _sliced(images), down)
        middle = self._layer("shrinkers.0", fine, rectify=False)
        middle += self._layer("atlas", _sliced(np.sqrt(priors)), rectify=False)
        middle = self._stack("encoders.1", np.maximum(middle, 0, out=middle), across)
        coarse = self._stack("encoders.2", self._layer("shrinkers.1", middle), across)
        _add_doubled(middle, self._layer("expanders.1", coarse, rectify=False))
        middle = self._stack("decoders.1", middle, across)
        _add_doubled(fine, self._layer("expanders.0", middle, rectify=False))
        fine = self._stack("decoders.0", fine, up)

        grid, head = Grid(images.shape[1:], np.eye(4)), self._convolution("head", rectify=False)
        rough = self._layer("coarse_head", middle, rectify=False)[1:-1].swapaxes(0, 1)
        shares = evaluator(shrunk_grid(grid, 2), grid, cubic=False)(
            rough + np.log(priors + np.float32(PRIOR_FLOOR))
        )

        def finish(start: int, stop: int) -> None:
            for z in range(start, stop):
                logits = head(values=fine[z + 1 : z + 2])[0] + shares[:, z]
                powers = np.exp(np.maximum(logits - logits.max(axis=0), -40))
                np.divide(powers, powers.sum(axis=0), out=shares[:, z])

        threaded(finish, grid.shape[0])
        return shares

    def _stack(self, name: str, values: np.ndarray, progress: Progress) -> np.ndarray:
        count = sum(key.startswith(f"{name}.") and key.endswith(".weight") for key in self._weights)
        for number in range(count):
            progress.report(number / count)
            values = self._layer(f"{name}.{number}", values)
        return values

    def _layer(self, name: str, values: np.ndarray, *, rectify: bool = True) -> np.ndarray:
        (channels, _, kernel, *_), convolve = (
            self._weights[f"{name}.weight"].shape,
            self._convolution(name, rectify=rectify),
        )
        step, (depth, _, height, width) = 2 if kernel == 2 else 1, values.shape
        out = np.zeros(((depth - 2) // step + 2, channels, height // step, width // step), np.float32)

        def run(start: int, stop: int) -> None:
            for z in range(start, stop):
                first = step * z + (kernel < 3)
                out[z + 1] = convolve(values=values[first : first + kernel].reshape(1, -1, height, width))[0]

        threaded(run, len(out) - 2)
        return out

    def _convolution(self, name: str, *, rectify: bool) -> Callable[..., np.ndarray]:
        from onnx import TensorProto, helper, numpy_helper

        weight, bias = self._weights[f"{name}.weight"], self._weights[f"{name}.bias"]
        if f"{name}.scales" in self._weights:
            weight = weight * (1 + self._condition @ self._weights[f"{name}.scales"]).reshape(-1, 1, 1, 1, 1)
            bias = bias + self._condition @ self._weights[f"{name}.shifts"]
        kernel = weight.shape[-1]
        flat = weight.swapaxes(1, 2).reshape(len(weight), -1, kernel, kernel)
        geometry = {"pads": [kernel // 3] * 4, "strides": [2 if kernel == 2 else 1] * 2}
        graph = helper.make_graph(
            [
                helper.make_node("Conv", ["values", "weight", "bias"], ["sums"], **geometry),
                helper.make_node("Relu" if rectify else "Identity", ["sums"], ["out"]),
            ],
            name,
            [helper.make_tensor_value_info("values", TensorProto.FLOAT, [1, flat.shape[1], "y", "x"])],
            [helper.make_tensor_value_info("out", TensorProto.FLOAT, None)],
            [numpy_helper.from_array(flat, "weight"), numpy_helper.from_array(bias, "bias")],
        )
        model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
        return open_model(model.SerializeToString())


def _sliced(values: np.ndarray) -> np.ndarray:
    out = np.zeros((values.shape[1] + 2, len(values), *values.shape[2:]), np.float32)
    out[1:-1] = values.swapaxes(0, 1)
    return out


def _add_doubled(fine: np.ndarray, coarse: np.ndarray) -> None:
    def run(start: int, stop: int) -> None:
        for z in range(start, stop):
            fine[2 * z + 1 : 2 * z + 3] += coarse[z + 1].repeat(2, 2).repeat(2, 1)

    threaded(run, len(coarse) - 2)
