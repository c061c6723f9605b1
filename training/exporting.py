"""From checkpoints to the files that the package ships, and back."""

import hashlib
import io
import json
import warnings
from pathlib import Path

import onnx
import torch
from onnx import numpy_helper
from torch import Tensor, nn

from infantbrain.domain.structures import Part
from infantbrain.segmentation.builtin.features import condition
from infantbrain.segmentation.builtin.files import CHECKSUMS
from training.fitting import load_averaged
from training.network import UNet, new_network


class _Probabilities(nn.Module):
    def __init__(self, network: UNet) -> None:
        super().__init__()
        self.network = network

    def forward(self, *inputs: Tensor) -> Tensor:
        return self.network(*inputs).softmax(1)


def export(work: Path, folder: Path) -> None:
    """The atlas and whichever networks have a checkpoint in `work`. The other files stay."""
    files = {"atlas.npz": (work / "atlas.npz").read_bytes()}
    for name in ("locator", "drawer"):
        if (work / f"{name}.pt").exists():
            network = new_network(name)
            print(f"{name}: {load_averaged(network, work / f'{name}.pt')} steps")
            files[f"{name}.onnx"] = as_onnx(network)
    for name, content in files.items():
        (folder / f"{name}.draft").write_bytes(content)
        (folder / f"{name}.draft").replace(folder / name)
    shipped = sorted([*folder.glob("*.onnx"), folder / "atlas.npz"])
    sums = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in shipped}
    (folder / CHECKSUMS).write_text(json.dumps(sums, indent=2) + "\n")


def as_onnx(network: UNet) -> bytes:
    inputs = {"images": torch.zeros(1, network.inputs, 16, 16, 16)}
    if network.atlas is not None:
        inputs |= {
            "priors": torch.ones(1, len(Part), 8, 8, 8),
            "condition": torch.from_numpy(condition(0, ())),
        }
    sizes = {name: {axis: f"{name}{axis}" for axis in (2, 3, 4)} for name in inputs if name != "condition"}
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            _Probabilities(network),
            tuple(inputs.values()),
            buffer,
            input_names=list(inputs),
            dynamic_axes=sizes,
            opset_version=17,
            do_constant_folding=False,
            dynamo=False,
        )
    return buffer.getvalue()


def load_shipped(network: UNet, path: Path) -> None:
    """Give the network the weights of an exported file, to train on from there."""
    weights = {
        each.name.removeprefix("network."): torch.tensor(numpy_helper.to_array(each))
        for each in onnx.load(path).graph.initializer
    }
    network.load_state_dict(
        {name: weights[name] if own.numel() else own for name, own in network.state_dict().items()}
    )
