"""python -m training prepare | train | export. See docs/contributing.md."""

from pathlib import Path
from typing import Annotated, Literal

import torch
import typer

from infantbrain._kernels import thread_count
from infantbrain._process import tune_process
from infantbrain.segmentation.builtin.files import FOLDER
from training import exporting, preparing
from training.fitting import RATE, fit
from training.heads import Heads
from training.network import new_network
from training.patches import Patches

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def prepare(
    data: Path,
    work: Path,
    leave_out: Annotated[list[str] | None, typer.Option(help="A map to keep for testing.")] = None,
    seed: int = 0,
) -> None:
    """Build the atlas and the painters' input in WORK, from DATA/structures and DATA/adult_heads."""
    preparing.prepare(data, work, leave_out=tuple(leave_out or ()), seed=seed)


@app.command()
def train(
    name: Literal["locator", "drawer"],
    work: Path,
    steps: Annotated[int, typer.Option(help="The length of the whole run.")],
    until: Annotated[int | None, typer.Option(help="Pause at this step.")] = None,
    from_shipped: Annotated[bool, typer.Option(help="Start from the package's weights.")] = False,
    rate: Annotated[float, typer.Option(help="The highest learning rate.")] = RATE,
    seed: int = 0,
) -> None:
    """Train one network, or go on from its checkpoint in WORK."""
    tune_process()
    torch.set_num_threads(thread_count())
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    painter = (
        Heads(preparing.read_heads(work)) if name == "locator" else Patches(preparing.read_anatomies(work))
    )
    network = new_network(name)
    if from_shipped:
        exporting.load_shipped(network, FOLDER / f"{name}.onnx")
    checkpoint = work / f"{name}.pt"
    fit(network, painter.batch, checkpoint, steps=steps, until=until or steps, rate=rate, seed=seed)


@app.command()
def export(
    work: Path,
    release: Annotated[str, typer.Option(help="What results will call these weights, such as 3.")],
    atlas: Annotated[bool, typer.Option(help="Replace the atlas too.")] = False,
) -> None:
    """Write the networks of WORK into the package."""
    exporting.export(work, FOLDER, release, atlas=atlas)


app()
