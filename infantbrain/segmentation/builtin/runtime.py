"""ONNX Runtime, on one thread for each call, so that results never vary with the number of threads."""

from collections.abc import Callable

import numpy as np

from infantbrain._process import forbid_telemetry


def open_model(model: bytes) -> Callable[..., list[np.ndarray]]:
    """A function from the model's inputs, by name, to its outputs."""
    forbid_telemetry()
    import onnxruntime  # most commands never need it

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
    return lambda **inputs: session.run(None, inputs)
