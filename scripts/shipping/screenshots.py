"""Remake the pictures in docs/images, and the extension's icon. They show only simulated images."""

import argparse
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from PIL import Image

from shipping.icon import icon
from shipping.overview import overlays, overview

ROOT = Path(__file__).resolve().parents[2]
_DRAWN = {"icon": icon, "overview": overview, "overlays": overlays}
_MODULES = ("InfantJointSegReg", "InfantForestReg", "InfantDBM", "LongitudinalSSR")
_SLICER = (
    "the Slicer application, with the worker's packages installed and this extension not. "
    "It runs the modules of this checkout, and needs a screen of at least 1400 by 900"
)


def _windows(slicer: str, modules: Sequence[str]) -> Iterator[tuple[str, Image.Image]]:
    with tempfile.TemporaryDirectory() as folder:
        script = Path(__file__).with_name("panel_shots.py")
        paths = ["--additional-module-paths", *(str(ROOT / name) for name in _MODULES)]
        subprocess.run(
            [slicer, "--no-splash", *paths, "--python-script", script, folder, *modules], check=True
        )
        for path in sorted(Path(folder).glob("*.png")):
            with Image.open(path) as picture:
                yield path.stem, picture.convert("RGB")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/screenshots", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=(*_DRAWN, *_MODULES), default=(*_DRAWN, *_MODULES))
    parser.add_argument("--slicer", help=_SLICER)
    given = parser.parse_args()
    modules = [name for name in given.only if name in _MODULES]
    if modules and given.slicer is None:
        parser.error(
            "The modules' pictures are taken in Slicer: give --slicer, or leave them out with --only."
        )
    pictures = {name: _DRAWN[name]() for name in given.only if name in _DRAWN}
    pictures.update(_windows(given.slicer, modules) if modules else ())
    for name, picture in pictures.items():
        path = ROOT / ("InfantBrain.png" if name == "icon" else f"docs/images/{name}.png")
        picture.save(path, optimize=True)
        print(path, flush=True)


if __name__ == "__main__":
    main()
