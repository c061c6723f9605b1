"""Widgets for a method's preset and parameters, made from its dataclass."""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

import qt

from infantbrain.errors import InputError
from infantbrain.parameters import PRESETS, Option, Parameters, options_of

_LARGEST = 10**9
_PRESET = Option(
    "preset",
    str,
    PRESETS[0],
    "default: the best values that we have measured. paper: the published ones. Choosing a preset "
    "resets the values below it.",
    PRESETS,
)


class ParameterForm:
    """Shows a preset with the user's changes on top.

    Its value is a dictionary of the changes alone, ready to be passed to the core as keywords, so
    that whatever the user left alone follows the preset.
    """

    def __init__(
        self,
        kind: type[Parameters],
        layout: qt.QFormLayout,
        elsewhere: Mapping[str, qt.QFormLayout],
        on_change: Callable[[dict[str, Any]], None],
        prefix: str = "",
    ) -> None:
        """Rows go into `layout`, except the parameters in `elsewhere`, which also outlast a preset.

        Each editor is named `<prefix><parameter>Parameter`.
        """
        self.changes: dict[str, Any] = {}
        self._kind, self._kept, self._on_change = kind, set(elsewhere), on_change
        self._options = {option.name: option for option in (_PRESET, *options_of(kind))}
        self._editors = {name: self._editor(option) for name, option in self._options.items()}
        for name, editor in self._editors.items():
            editor.objectName = f"{prefix}{name}Parameter"
            elsewhere.get(name, layout).addRow(f"{name.replace('_', ' ').capitalize()}:", editor)

    def show(self, changes: Mapping[str, Any]) -> None:
        self.changes = {}
        for name, value in changes.items():
            with suppress(KeyError, InputError):  # a scene saved by another version
                self.changes[name] = self._options[name].checked(value)
        fields = dict(self.changes)
        preset = fields.pop("preset", _PRESET.default)
        try:
            parameters = self._kind.preset(preset, **fields)
        except InputError:  # values that do not go together: starting a run says why
            parameters = self._kind.preset(preset)
        for name, editor in self._editors.items():
            value = self.changes.get(name, getattr(parameters, name) if name in vars(parameters) else preset)
            key = {str: "currentText", bool: "checked"}.get(self._options[name].kind, "value")
            if getattr(editor, key) != value:
                editor.blockSignals(True)
                setattr(editor, key, value)
                editor.blockSignals(False)

    def offer(self, names: Collection[str] | None) -> None:
        """Grey out all the others. None offers all."""
        for name, editor in self._editors.items():
            editor.enabled = names is None or name in names

    def _edited(self, name: str, value: Any) -> None:
        kept = {key: old for key, old in self.changes.items() if name != "preset" or key in self._kept}
        self._on_change({**kept, name: value})

    def _editor(self, option: Option) -> qt.QWidget:
        if option.kind is str:
            editor, signal = qt.QComboBox(), "currentTextChanged(QString)"
            editor.addItems(list(option.choices))
        elif option.kind is bool:
            editor, signal = qt.QCheckBox(), "toggled(bool)"
        else:
            if option.kind is int:
                editor, signal = qt.QSpinBox(), "valueChanged(int)"
            else:
                editor, signal = qt.QDoubleSpinBox(), "valueChanged(double)"
                values = [
                    option.minimum,
                    *(getattr(self._kind.preset(name), option.name) for name in PRESETS),
                ]
                magnitude = math.floor(math.log10(min((abs(value) for value in values if value), default=1)))
                editor.decimals = max(2, 2 - magnitude)
                editor.singleStep = 10.0 ** min(magnitude, -1)
            editor.minimum = option.kind(max(option.minimum, -_LARGEST))
            editor.maximum = option.kind(min(option.maximum, _LARGEST))
            editor.keyboardTracking = False
        editor.toolTip = option.help
        editor.connect(signal, lambda value: self._edited(option.name, value))
        return editor
