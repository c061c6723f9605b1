"""The tissue that a structure's name tells."""

import re

from infantbrain.domain.tissues import CSF, GM, WM

_WHITE, _GREY = r"\b[a-z]?wm\b|white", r"\b[a-z]{0,2}gm\b|gr[ae]y"
# The first that matches counts: periventricular white matter is no ventricle.
_WORDS = (
    (r"^ctx\b|non wm", GM),
    (r"^wm\b", WM),
    (rf"intra ?cranial|(?:{_WHITE}).*(?:{_GREY})|(?:{_GREY}).*(?:{_WHITE})|\bmask\b", None),
    (r"background|unknown|skull|scalp|\bbone\b|non ?brain|clear label|\bair\b", 0),
    (_WHITE, WM),
    (_GREY, GM),
    (r"csf|spinal fluid|cerebro ?spinal|(?<!sub)(?<!peri)ventric|\bvent\b|choroid|cavum|subarachnoid", CSF),
    (r"brain ?stem|midbrain|\bpons\b|\bmedulla\b|callosum|^cc\b|chiasm|capsule|fornix|peduncle", WM),
    (r"cortex|\bcortical|cerebell|hippocamp|amygdala|thalam|caudate|putamen|pallid|lenti(form|cular)", GM),
    (r"accumbens|ventral ?dc|vermis|basal ganglia|striatum|claustrum|\bgyr(us|i)\b", GM),
)


def tissue_named(name: str) -> int | None:
    """GM, WM, CSF, 0 for what is not brain, or None if the name does not say."""
    words = re.sub(r"[\W\d_]+", " ", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)).strip().lower()
    return next((tissue for pattern, tissue in _WORDS if re.search(pattern, words)), None)
