"""Gives the manual's site the docstrings that are completed when they are imported."""

import inspect
from typing import Any

import griffe

import infantbrain
from infantbrain import parameters


class ParameterDocstrings(griffe.Extension):
    def on_class_instance(self, *, cls: griffe.Class, **_: Any) -> None:
        if cls.module.path == parameters.__name__ and cls.docstring is not None:
            cls.docstring.value = getattr(parameters, cls.name).__doc__

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if func.docstring is not None and any(str(each.value) == "documented" for each in func.decorators):
            func.docstring.value = inspect.cleandoc(getattr(infantbrain, func.name).__doc__)
