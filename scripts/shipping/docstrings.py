"""Gives the manual's site the parameter classes' docstrings, which are completed when they are imported."""

from typing import Any

import griffe

from infantbrain import parameters


class ParameterDocstrings(griffe.Extension):
    def on_class_instance(self, *, cls: griffe.Class, **_: Any) -> None:
        if cls.module.path == parameters.__name__ and cls.docstring is not None:
            cls.docstring.value = getattr(parameters, cls.name).__doc__
