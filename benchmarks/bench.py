"""Running commands as whole processes, and keeping their figures."""

import copy
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import SimpleITK as sitk

Choice = TypeVar("Choice")

_TOOLS = Path(__file__).parent / "tools"
_PEER_PACKAGES = ("antspyx", "picsl-greedy", "itk-elastix", "SimpleITK", "nibabel", "pymeshlab")


@dataclass(frozen=True)
class Timed:
    out: Path
    seconds: float
    megabytes: float

    def record(self, folder: str = "") -> dict[str, Any]:
        return json.loads((self.out / folder / "result.json").read_text())

    def output(self, role: str, folder: str = "") -> Path:
        return self.out / folder / self.record(folder)["outputs"][role]


class Bench:
    def __init__(self, work: Path, data: Path, subjects: list[str], *, peers: bool, variants: bool) -> None:
        self.work, self.data, self.subjects, self.with_peers = work, data, subjects, peers
        self._with_variants = variants
        self._environment = {**os.environ, "INFANTBRAIN_DATA": str(data), "INFANTBRAIN_THREADS": "2"}
        self._peer_runs: dict[tuple[str | Path, ...], Timed] = {}
        self.rows: list[dict[str, Any]] = []
        self.runs = work / "runs" / time.strftime("%Y%m%d-%H%M%S")
        self.runs.mkdir(parents=True)

    @cached_property
    def cohort(self) -> Path:
        folder = self.work / "cohort"
        if not (folder / "dataset_description.json").exists():
            self._run(sys.executable, _TOOLS / "make_cohort.py", folder)
        return folder

    def with_cohort(self, kind: str) -> "Bench":
        """The same bench with another simulator's cohort: rough or patchy."""
        other = copy.copy(self)
        other.cohort = self.work / kind
        if not (other.cohort / "cohort.tsv").exists():
            self._run(sys.executable, "-m", f"benchmarks.tools.{kind}_cohort", other.cohort)
        return other

    def image(self, subject: str, month: int, kind: str = "T1w") -> Path:
        session = f"ses-{month:02d}m"
        root = self.cohort if kind in ("T1w", "T2w") else self.cohort / "derivatives/truth"
        return root / subject / session / "anat" / f"{subject}_{session}_{kind}.nii.gz"

    def truth(self, subject: str, month: int) -> Path:
        return self.image(subject, month, "dseg")

    def tissues(self, subject: str, month: int) -> dict[str, np.ndarray]:
        """The true masks."""
        labels = sitk.GetArrayFromImage(sitk.ReadImage(self.truth(subject, month)))
        return {"brain": labels > 0, "GM": labels == 1, "WM": labels == 2}

    def session(self, subject: str, month: int, kinds: Sequence[str] = ("T1w",)) -> dict[str, Any]:
        """A cohort table's row, with no labels."""
        key = {"subject": subject, "session": f"ses-{month:02d}m"}
        with (self.cohort / "cohort.tsv").open() as file:
            listed = next(row for row in csv.DictReader(file, delimiter="\t") if key.items() <= row.items())
        return {
            **key,
            "age_months": listed["age_months"],
            **{k: self.image(subject, month, k) for k in kinds},
        }

    def scan(
        self, subject: str, month: int, *kinds: str, prefix: str = "--", labels: bool = True
    ) -> list[str | Path]:
        """A scan's options on the command line. Its labels serve only to score the stages."""
        files = [part for kind in kinds for part in (prefix + kind.lower(), self.image(subject, month, kind))]
        age = self.session(subject, month)["age_months"]
        truth: list[str | Path] = [f"{prefix}labels", self.truth(subject, month)] if labels else []
        return [*files, f"{prefix}age", f"{age}mo", *truth]

    def table(self, rows: Iterable[Mapping[str, Any]]) -> Path:
        rows, path = list(rows), Path(tempfile.mkdtemp(dir=self.runs)) / "cohort.tsv"
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, list({name: None for row in rows for name in row}), delimiter="\t")
            writer.writeheader()
            writer.writerows(rows)
        return path

    def ours(
        self, *arguments: str | Path, out: Path | None = None, settings: Mapping[str, str] | None = None
    ) -> Timed:
        """The whole command, from starting Python to the last file written."""
        out = out or Path(tempfile.mkdtemp(dir=self.runs))
        _, seconds, megabytes = self._run(
            sys.executable, "-m", "infantbrain", *arguments, "--out", out, settings=settings
        )
        return Timed(out, seconds, megabytes)

    def help_seconds(self) -> float:
        return self._run(sys.executable, "-m", "infantbrain", "--help")[1]

    def peer(self, name: str, fixed: Path, moving: Path) -> Timed:
        """The time is that of the peer's own calls, without starting Python or converting the result."""
        if (name, fixed, moving) not in self._peer_runs:
            out = Path(tempfile.mkdtemp(dir=self.runs)) / "transform.h5"
            self._peer_runs[name, fixed, moving] = self._peer(out, name, fixed, moving, out)
        return self._peer_runs[name, fixed, moving]

    def label_fusion(self, target: Path, atlases: Sequence[tuple[Path, Path]]) -> Timed:
        out = Path(tempfile.mkdtemp(dir=self.runs)) / "labels.nii.gz"
        return self._peer(out, "jlf", target, out, *(path for atlas in atlases for path in atlas))

    def _peer(self, out: Path, *arguments: str | Path) -> Timed:
        text, _, megabytes = self._run(self._peer_python, _TOOLS / "peers.py", *arguments)
        return Timed(out, float(text.rsplit("seconds ", 1)[1].split()[0]), megabytes)

    def variants(self, subject: str, choices: Sequence[Choice]) -> Sequence[Choice]:
        """All for the first subject, and for the others the first, which is the default."""
        return choices if self.has_variants(subject) else choices[:1]

    def has_variants(self, subject: str) -> bool:
        return self._with_variants and subject == self.subjects[0]

    def peers(self, *names: str) -> tuple[str, ...]:
        return names if self.with_peers else ()

    def score(self, *arguments: str | Path) -> dict[str, float]:
        return json.loads(self._run(sys.executable, _TOOLS / "score.py", *arguments)[0])

    def known_warps(self, t1w: Path, t2w: Path) -> dict[str, float]:
        path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        return json.loads(self._run(sys.executable, _TOOLS / "known_warps.py", t1w, t2w, settings=path)[0])

    def score_surfaces(self, *arguments: str | Path) -> dict[str, float]:
        return json.loads(self._run(self._peer_python, _TOOLS / "score_surfaces.py", *arguments)[0])

    def row(self, work: str, method: str, figures: dict[str, Any], timed: Timed | None = None) -> None:
        cost = {"seconds": round(timed.seconds, 1), "megabytes": round(timed.megabytes)} if timed else {}
        if timed and timed.out.is_dir():
            size = sum(path.stat().st_size for path in timed.out.rglob("*") if path.is_file())
            cost["disk_megabytes"] = round(size / 1e6, 1)
        self.rows.append({"work": work, "method": method, **figures, **cost})
        line = json.dumps(self.rows[-1])
        print(line, flush=True)
        with (self.work / "figures.jsonl").open("a") as file:
            print(line, file=file)

    @cached_property
    def _peer_python(self) -> Path:
        folder = self.work / "peers"
        if not (installed := folder / "-".join(_PEER_PACKAGES)).exists():
            self._run(sys.executable, "-m", "venv", folder)
            self._run(folder / "bin/pip", "install", "--quiet", *_PEER_PACKAGES)
            installed.touch()
        return folder / "bin/python"

    def _run(
        self, *command: str | Path, settings: Mapping[str, str] | None = None
    ) -> tuple[str, float, float]:
        """Standard output, seconds and peak resident megabytes."""
        measured = sys.executable, _TOOLS / "measure.py", *command
        environment = {**self._environment, **(settings or {})}
        done = subprocess.run(measured, stdout=subprocess.PIPE, text=True, env=environment, check=False)
        if done.returncode:
            raise SystemExit(f"Failed: {' '.join(map(str, command))}")
        text, _, cost = done.stdout.rstrip().rpartition("\n")
        seconds, megabytes = map(float, cost.split())
        return text, seconds, megabytes
