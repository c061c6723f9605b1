"""From the label maps to the atlas and to all that the painters read."""

from pathlib import Path

import numpy as np

from training.anatomy import Anatomy, anatomy_of, with_wide_ventricles
from training.atlas import Member, atlas_arrays, placed, priors_of, register_maps
from training.heads import head_around
from training.maps import YOUNG, read_maps

_WIDENINGS = (8, 20)  # rounds
_HEADS_AROUND_YOUNG, _HEADS_AROUND_WIDE = 7, 1


def prepare(data: Path, work: Path, *, leave_out: tuple[str, ...], seed: int) -> None:
    members = register_maps(read_maps(data, leave_out))
    arrays = atlas_arrays(members)
    work.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(work / "atlas.npz", **arrays)  # type: ignore[arg-type]
    write_anatomies(members, arrays["onset"], work, np.random.default_rng(seed))
    write_heads(members, work, np.random.default_rng(seed))


def write_anatomies(members: list[Member], half: np.ndarray, work: Path, rng: np.random.Generator) -> None:
    (work / "anatomies").mkdir(exist_ok=True)
    onset = np.concatenate([half[..., ::-1], half], axis=-1).astype(np.float32)
    for member in members:
        # A brain that had a share in its own priors would teach the network to trust them too far.
        priors = priors_of([each for each in members if each is not member])
        anatomy_of(member.map, priors, onset, member.to_atlas).save(work / "anatomies")
        for rounds in _WIDENINGS if member.map.name in YOUNG else ():
            wide = with_wide_ventricles(member.map, f"{member.map.name}-wide-{rounds}", rounds, rng)
            wide, to_atlas = placed(wide, priors)
            anatomy_of(wide, priors, onset, to_atlas).save(work / "anatomies")


def write_heads(members: list[Member], work: Path, rng: np.random.Generator) -> None:
    (work / "heads").mkdir(exist_ok=True)
    adults = {each.map.name: each.map for each in members if each.map.name not in YOUNG}
    for brain in read_anatomies(work):
        count = _HEADS_AROUND_YOUNG if brain.name in YOUNG else _HEADS_AROUND_WIDE
        for name in [brain.name] if brain.name in adults else rng.choice(list(adults), count, replace=False):
            np.save(work / "heads" / f"{brain.name}-in-{name}.npy", head_around(brain, adults[name], rng))


def read_anatomies(work: Path) -> list[Anatomy]:
    return [Anatomy.load(path) for path in sorted((work / "anatomies").glob("*.npz"))]


def read_heads(work: Path) -> list[np.ndarray]:
    return [np.load(path) for path in sorted((work / "heads").glob("*.npy"))]
