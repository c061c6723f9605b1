"""The arguments that many public functions share are described once, here."""

import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar, get_args

Function = TypeVar("Function", bound=Callable[..., Any])

_ENTRIES = """\
t1w, t2w : path or SimpleITK.Image, optional
    The images of one visit. Give either or both.
age : str or float, optional
    The age at the scan, such as ``"2wk"`` or ``"6mo"``. A number is months after term.
mask : path or SimpleITK.Image, optional
    Your own brain mask. Without one, the brain is found.
cohort : path or list of dict
    A BIDS folder, a table, or one dictionary for each scan, such as ``{"subject": "a", "age": "2wk",
    "t1w": path}``.
out : path, optional
    The folder for the results. A later run there does only what is missing or has changed. Without it,
    the results last as long as the returned object.
label_scheme : str or path, optional
    The coding of the label maps, such as ``"bids"`` or ``"freesurfer"``, or a lookup table.
brain_reference : library, or stripped images, optional
    Brains whose masks are registered to a whole head, in place of the built-in network's outline.
derivatives : path or list of paths, optional
    The results of `segment` or `segment_cohort`. A scan's stored anatomy is used, with your corrections
    of it, unless its inputs have changed.
exclude : list of str or path, optional
    Subjects, scans as ``"SUBJECT/SESSION"``, or tables of ratings, whose rejected scans are left out.
    So are those of a ratings.tsv beside the cohort, in `out` or in the `derivatives`.
space : path or str, optional
    A template's image, or its name in TemplateFlow, such as ``"MNIInfant"``, which is downloaded unless
    it is on disk. The scan is registered to it.
jobs : int, optional
    How many tasks run at once on this machine.
scheduler : str, optional
    The address of a Dask scheduler, whose workers then run the tasks.
parameters : KIND, optional
    All the parameters at once, in place of a `preset`.
preset : {"default", "paper"}, optional
    The best measured values, or the published ones.
progress : Progress, optional
    It hears how far the work has come, and can cancel it.
**changes
    Any fields of `KIND`.
InputError
    If the cohort cannot be read, or every subject fails. A single subject that fails is listed in the
    result's ``failed``, and the others go on.
"""
_BY_NAME = {re.findall(r"\w+", entry)[0]: entry for entry in re.findall(r"\S.*\n(?: .*\n)+", _ENTRIES)}


def documented(function: Function) -> Function:
    """Replace each line of the docstring such as ``{cohort, out}`` with the entries that it names."""
    kind = get_args(function.__annotations__["parameters"])[0].__name__

    def entries(line: re.Match[str]) -> str:
        text = "".join(_BY_NAME[name] for name in line[2].split(", ") if name != "t2w")
        return textwrap.indent(text.replace("KIND", kind), line[1])

    function.__doc__ = re.sub(r"^( *)\{([\w, ]+)\}\n", entries, function.__doc__ or "", flags=re.MULTILINE)
    return function
