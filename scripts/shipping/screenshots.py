"""Remake the pictures in docs/images, and the extension's icon. They show only simulated images."""

import argparse
from pathlib import Path

from shipping.icon import icon
from shipping.overview import overlays, overview
from shipping.panel_shots import RUNS, panel_shot

ROOT = Path(__file__).resolve().parents[2]
_DRAWN = {"icon": icon, "overview": overview, "overlays": overlays}
_NAMES = (*_DRAWN, *RUNS)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/screenshots", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_NAMES, default=_NAMES)
    for name in parser.parse_args().only:
        path = ROOT / ("InfantBrain.png" if name == "icon" else f"docs/images/{name}.png")
        picture = _DRAWN[name]() if name in _DRAWN else panel_shot(name)
        picture.save(path, optimize=True)
        print(path, flush=True)


if __name__ == "__main__":
    main()
