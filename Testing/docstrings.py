"""Reading numpydoc docstrings."""

import doctest
import inspect
import re


def example_of(thing):
    code = "".join(each.source for each in doctest.DocTestParser().get_examples(inspect.getdoc(thing)))
    assert code, f"{thing} has no example"
    return code


def undocumented(thing):
    """The arguments that have no entry."""
    entries = re.findall(r"^((?:[*\w]+, )*[*\w]+)(?: : .*)?\n    \S", inspect.getdoc(thing), re.MULTILINE)
    listed = {name.lstrip("*") for entry in entries for name in entry.split(", ")}
    return [name for name in inspect.signature(thing).parameters if name not in {*listed, "self"}]
