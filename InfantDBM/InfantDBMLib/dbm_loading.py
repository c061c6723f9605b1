"""From the folder of a cohort run to the nodes of its result."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import slicer

from infantbrain.errors import InputError
from InfantBrainLib.scene import display
from InfantBrainLib.scene.folder import Folder
from InfantBrainLib.scene.outputs import (
    length_of_motion,
    read_labels,
    read_motion,
    read_report,
    read_table,
    read_volume,
    rows_of,
)
from InfantBrainLib.scene.result_folder import Readers, ReadResult
from InfantBrainLib.worker.job import Steps
from InfantDBMLib.dbm_charts import add_charts
from InfantDBMLib.dbm_nodes import DBMNodes
from InfantDBMLib.dbm_titles import COLUMNS, MAPS, MODES, TABLES

_ALPHA = 0.05
_MOTIONS = ("mean_deformation", *MODES)
_LABELS = {
    "labels": display.TISSUE_LABELS,
    "significant": {1: ("significant", (1.0, 0.85, 0.1))},
    "mask": display.MASK_LABELS,
}
_SIGNED = {"t_statistic": "t statistic", "effect": "Log growth per year", "divergence": "Divergence"}
_TEXT_COLUMNS = (
    "subject",
    "session",
    "time_point",
    "from",
    "to",
    "region",
    "label",
    "transform",
    "measure",
    "disagree",
)


def _read_motion(path: Path) -> tuple[slicer.vtkMRMLTransformNode, slicer.vtkMRMLScalarVolumeNode]:
    motion = read_motion(path)
    return motion, length_of_motion(motion)


_SHARED_READERS: Readers = {
    **dict.fromkeys(TABLES, partial(read_table, text_columns=_TEXT_COLUMNS, titles=COLUMNS)),
    "report": read_report,
}
# In an atlas's folder, `growth` is a map and not the table.
_ATLAS_READERS: Readers = {
    **_SHARED_READERS,
    **dict.fromkeys(MAPS, read_volume),
    **dict.fromkeys(_LABELS, read_labels),
    **dict.fromkeys(_MOTIONS, _read_motion),
}
DBM_READERS: Readers = {**_SHARED_READERS, **{f"atlas/*/{key}": read for key, read in _ATLAS_READERS.items()}}


def add_dbm_nodes(loaded: ReadResult, *, scene: slicer.vtkMRMLScene, name: str) -> Steps[DBMNodes]:
    measures, atlases = loaded.record.measures, {}
    for point, listed in sorted(measures["atlases"].items(), key=lambda item: item[1]["age_months"]):
        if listed["folder"] not in loaded.folders:
            raise InputError(f"The result's folder {listed['folder']} is missing or unfinished: run again.")
        atlases[point] = loaded.folders[listed["folder"]]
    facts = {
        "failed": measures["failed"],
        "outliers": _outliers(loaded.outputs.get("outliers")),
        "warnings": loaded.record.warnings,
        "summary": measures["summary"],
        "atlases": {point: atlas.record.measures for point, atlas in atlases.items()},
    }
    with Folder.filling(scene, name) as folder:
        result = DBMNodes.new(folder, facts)
        result.keep("text", "report", folder.add("report", loaded.outputs["report"]))
        for number, (point, atlas) in enumerate(atlases.items()):
            yield from _add_atlas(result, f"atlas{number}", folder.subfolder(point, in_names=True), atlas)
        yield
        _add_tables(result, "table", folder.subfolder("Tables"), loaded)
        yield from add_charts(result, folder.subfolder("Plots"))
    return result


def _outliers(table: slicer.vtkMRMLTableNode | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for row in rows_of(table) if table else []:
        found.setdefault(row["subject"], []).append(
            f"{row['measure']} at {row['time_point']} is {row['value']:.4g}, "
            f"against a median of {row['cohort_median']:.4g}"
        )
    return found


def _add_tables(result: DBMNodes, group: str, folder: Folder, loaded: ReadResult) -> None:
    for role, title in TABLES.items():
        if isinstance(table := loaded.outputs.get(role), slicer.vtkMRMLTableNode):
            result.keep(group, role, folder.add(title, table))


def _add_atlas(result: DBMNodes, group: str, folder: Folder, atlas: ReadResult) -> Iterator[None]:
    for role, title in MAPS.items():
        if (volume := atlas.outputs.get(role)) is None:
            continue
        yield
        if role in _MOTIONS:
            motion, volume = volume
            result.keep(f"{group}.transform", role, folder.add(title, motion))
            title += " length"
        result.keep(f"{group}.map", role, folder.add(title, volume))
        _show(volume, role, atlas)
    _add_tables(result, f"{group}.table", folder, atlas)
    result.keep(f"{group}.text", "report", folder.add("report", atlas.outputs["report"]))


def _show(volume: slicer.vtkMRMLVolumeNode, role: str, atlas: ReadResult) -> None:
    if role in _LABELS:
        display.show_as_labels(volume, _LABELS[role])
    elif role in _SIGNED:
        display.show_as_signed(volume, _SIGNED[role])
    elif role == "growth":
        # Around 1, a young brain would be red all over.
        centre = atlas.record.measures["growth_per_year"]["brain"]
        display.show_as_ratio(volume, "Ratio per year", centre=centre)
    elif role == "p_corrected":
        display.show_in_range(volume, "Corrected p", display.PLASMA[::-1], 0, _ALPHA, clear_below=-1)
    elif role.startswith("probability"):
        display.show_in_range(volume, "Probability", display.VIRIDIS, 0, 1, clear_below=0.01)
    elif role.startswith("anatomy"):
        display.show_in_grey(volume)
    else:
        title = "Length (mm)" if role in _MOTIONS else MAPS[role]
        display.show_as_scale(volume, title, display.VIRIDIS, clear_below=1e-6)
