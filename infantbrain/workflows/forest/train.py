"""`forest train`: from a library to a model."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from infantbrain.domain.ages import Age, parse_ages
from infantbrain.errors import InputError
from infantbrain.io.results.manifests import MODEL_NAME, ModelAge, ModelManifest
from infantbrain.io.tables import Row
from infantbrain.library.credits import CREDITS_NAME
from infantbrain.library.store import Library
from infantbrain.methods.forest.examples import ages_to_train, examples_for
from infantbrain.methods.forest.space import TemplateSpace
from infantbrain.methods.forest.training import Trainer
from infantbrain.parameters import ForestTrainingParameters
from infantbrain.progress import Progress, each_of
from infantbrain.report.learning import credit_tables
from infantbrain.report.page import Table
from infantbrain.runner import Runner, StoredResult, Task
from infantbrain.runner.record import Folder, Run
from infantbrain.workflows.documenting import documented
from infantbrain.workflows.library import resolved_first
from infantbrain.workflows.library.tasks import copy_files, write_text
from infantbrain.workflows.result import choose_parameters

_CHOICES = {"t1w": ("t1w",), "t2w": ("t2w",), "both": ("t1w", "t2w")}


class ModelResult(StoredResult):
    """A model that was trained: a `CohortResult` that can be given wherever a path is wanted.

    Attributes
    ----------
    folder : pathlib.Path
        The model.
    measures : dict
        Its ``template``, and the ``ages_months`` that have forests.
    """


@documented
def train_forest(
    library: Folder,
    *,
    out: Folder | None = None,
    ages: Sequence[Age] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    parameters: ForestTrainingParameters | None = None,
    preset: str = "default",
    progress: Progress | None = None,
    **changes: Any,
) -> ModelResult:
    """Learn from a library how scans of each age move and change on their way to the template.

    Parameters
    ----------
    library : path or str
        A library's folder, or ``"mni-infant"`` or ``"unc-infant"``, which are downloaded on first use.
    {out}
    ages : list of str or float, optional
        The ages that get forests. The default is all of the library's.
    {jobs, scheduler, parameters, preset, progress, changes}

    Returns
    -------
    ModelResult
        The model for `forest_register`. It can be given wherever a path is wanted.

    Raises
    ------
    InputError
        If the library cannot be read, or has no scan near one of the ages.

    References
    ----------
    Hu et al., Medical Physics 44, 158 (2017).

    Examples
    --------
    >>> model = infantbrain.train_forest("library", out="small-model", ages=["2wk"], modalities="t1w")
    """
    parameters = choose_parameters(ForestTrainingParameters, parameters, preset, changes)
    months = sorted({round(age, 2) for age in parse_ages(() if ages is None else ages)})
    library, progress = resolved_first(library, progress)
    opened = Library(library)
    run = Run(library=str(opened.folder), ages=ages)
    entries = _entries(opened, months, parameters.modalities)
    grid, files = TemplateSpace(opened.given_template).grid, opened.manifest.template_files
    manifest = ModelManifest(
        template=opened.template.name,
        template_age_months=opened.template.age_months,
        subjects=opened.children,
        template_files=files,
        size=grid.size.tolist(),
        spacing=float(grid.spacing[0]),
        origin=grid.origin.tolist(),
        forests=entries,
    )
    shared = {"files": opened.files, "parameters": parameters}
    tasks = [
        Task(f"forests {age:g}mo", _train, {"entries": list(own), **shared})
        for age, own in groupby(entries, lambda entry: entry.age_months)
    ]
    copied = [*files.values(), *([CREDITS_NAME] if opened.credits else [])]
    copies = {"files": {name: opened.folder / name for name in copied}, "value": None}
    with Runner(
        out,
        "forest train",
        inputs=opened.files,
        sources={"library": opened.folder},
        jobs=jobs,
        scheduler=scheduler,
    ) as runner:
        runner.run([*tasks, Task("template", copy_files, copies, cost=0.01)], progress)
        runner.run([Task("manifest", write_text, {"name": MODEL_NAME, "text": manifest.to_json()})])
        rows: list[Row] = [
            {
                "age_months": entry.age_months,
                "modalities": " ".join(entry.modalities),
                "scans": len(entry.scans),
                "megabytes": round((runner.folder / entry.file).stat().st_size / 1e6, 1),
            }
            for entry in entries
        ]
        return runner.finish(
            ModelResult,
            run,
            parameters,
            measures={"template": manifest.template, "ages_months": sorted({e.age_months for e in entries})},
            warnings=opened.cautions,
            outputs={"contents": rows},
            files={"manifest": MODEL_NAME},
            title="Forest model",
            sections=[
                Table("Forests", "Each row is a displacement forest and an appearance forest.", rows),
                *credit_tables(opened.credits),
            ],
            sessions=[],
        )


def _entries(library: Library, ages: list[float], wanted: str) -> list[ModelAge]:
    entries = []
    for age in ages or ages_to_train(library.scans):
        for name, modalities in _CHOICES.items():
            if wanted in ("all", name) and (examples := examples_for(age, modalities, library.scans)):
                scans = [example.scan.name for example in examples]
                file = f"forests/{age:g}mo_{name}.npz"
                entries.append(ModelAge(age_months=age, modalities=[*modalities], scans=scans, file=file))
    missing = [age for age in ages if all(entry.age_months != age for entry in entries)]
    if missing or not entries:
        raise InputError(
            f"The library {library.folder} has no scan"
            + ("" if wanted == "all" else f" with {wanted}")
            + (f" near {missing[0]:g} months" if missing else "")
            + ": `infantbrain library info` lists what it has."
        )
    return entries


def _train(
    stage: Path,
    *,
    entries: list[ModelAge],
    files: list[Path],
    parameters: ForestTrainingParameters,
    progress: Progress,
) -> None:
    library = Library(files[0].parent)
    trainer = Trainer(library, TemplateSpace(library.given_template), parameters)
    for entry, part in each_of(entries, progress):
        examples = examples_for(entry.age_months, entry.modalities, library.scans)
        trainer.forests(examples, tuple(entry.modalities), progress=part).save(stage / entry.file)
