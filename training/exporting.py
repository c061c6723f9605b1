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
from infantbrain.segmentation.builtin.files import FORMAT, MANIFEST
from infantbrain.segmentation.builtin.slicewise import Slicewise
from training.fitting import load_averaged
from training.network import UNet, new_network


class _Probabilities(nn.Module):
    def __init__(self, network: UNet) -> None:
        super().__init__()
        self.network = network

    def forward(self, *inputs: Tensor) -> Tensor:
        return self.network(*inputs).softmax(1)


def export(work: Path, folder: Path, release: str, *, atlas: bool) -> None:
    """Whichever networks have a checkpoint in `work`, and perhaps its `atlas`. The other files stay."""
    files = {"atlas.npz": (work / "atlas.npz").read_bytes()} if atlas else {}
    for name in ("locator", "drawer"):
        if (work / f"{name}.pt").exists():
            network = new_network(name)
            print(f"{name}: {load_averaged(network, work / f'{name}.pt')} steps")
            files[f"{name}.onnx"] = as_onnx(network)
    if "drawer.onnx" in files:  # this refuses a graph that the package could not run
        Slicewise(files["drawer.onnx"], condition=condition(["t1w"]))
    for name, content in files.items():
        (folder / f"{name}.draft").write_bytes(content)
        (folder / f"{name}.draft").replace(folder / name)
    write_manifest(folder, release)


def write_manifest(folder: Path, release: str) -> None:
    """The version is the `release` with a digest of the files, so two sets of weights never share one."""
    shipped = sorted([*folder.glob("*.onnx"), folder / "atlas.npz"])
    sums = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in shipped}
    digest = hashlib.sha256("".join(sums.values()).encode()).hexdigest()
    manifest = {"format": FORMAT, "version": f"{release}+{digest[:8]}", "sha256": sums}
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n")


def as_onnx(network: UNet) -> bytes:
    inputs = {"images": torch.zeros(1, network.inputs, 16, 16, 16)}
    if network.atlas is not None:
        inputs |= {
            "priors": torch.ones(1, len(Part), 8, 8, 8),
            "condition": torch.from_numpy(condition(["t1w"])),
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
