"""The core's messages name command-line options. In a panel they name its controls instead."""

import re

# Any other option's control is labelled with its own words, as the forms of parameters are.
_LABELS = {
    "out": "Output folder",
    "mask": "Brain mask",
    "fixed-mask": "Brain mask",
    "t1w": "T1w",
    "t2w": "T2w",
    "fixed-t1w": "T1w",
    "fixed-t2w": "T2w",
}
# A node's name is in quotation marks, and a path has no space before an option's look-alike.
_QUOTED_OR_OPTION = re.compile(r'"[^"]*"|(?<![^\s(`])`?--([a-z][a-z0-9]*(?:-[a-z0-9]+)*)`?(?![\w/\\-]|\.\w)')


def label_of(option: str) -> str:
    return _LABELS.get(option, option.replace("-", " ").capitalize())


def naming_controls(message: str) -> str:
    return _QUOTED_OR_OPTION.sub(lambda found: f"“{label_of(found[1])}”" if found[1] else found[0], message)
