"""A paragraph for a paper's methods section, with its references, from the record of what was run."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from infantbrain.io.results.record import Record

_REFERENCES = {
    "Aljabar 2008": "Aljabar et al., NeuroImage 39, 348 (2008).",
    "Bates 2015": "Bates et al., Journal of Statistical Software 67 (2015).",
    "Bazin and Pham 2007": "Bazin and Pham, Computer Methods and Programs in Biomedicine 88, 182 (2007).",
    "Benjamini and Hochberg 1995": "Benjamini and Hochberg, J. Royal Statistical Society B 57 (1995).",
    "Billot 2023": "Billot et al., Medical Image Analysis 86 (2023).",
    "Csapo 2012": "Csapo et al., MICCAI (2012).",
    "Desikan 2006": "Desikan et al., NeuroImage 31 (2006).",
    "Dong 2017": "Dong et al., Neurocomputing 229, 54 (2017).",
    "Hu 2017": "Hu et al., Medical Physics 44, 158 (2017).",
    "Kuznetsova 2017": "Kuznetsova et al., Journal of Statistical Software 82 (2017).",
    "Liu 2026": "Liu et al., Nature Computational Science (2026).",
    "Nichols and Holmes 2002": "Nichols and Holmes, Human Brain Mapping 15 (2002).",
    "Rueckert 1999": "Rueckert et al., IEEE Transactions on Medical Imaging 18 (1999).",
    "Shen and Davatzikos 2002": "Shen and Davatzikos, IEEE Transactions on Medical Imaging 21 (2002).",
    "Tustison 2010": "Tustison et al., IEEE Transactions on Medical Imaging 29 (2010).",
    "Van Leemput 1999": "Van Leemput et al., IEEE Transactions on Medical Imaging 18 (1999).",
    "Vercauteren 2009": "Vercauteren et al., NeuroImage 45 (2009).",
}
_ENGINES = {
    "affine": "an affine transform",
    "ffd": "a free-form deformation (Rueckert 1999)",
    "demons": "diffeomorphic demons (Vercauteren 2009)",
    "elastic": "an elastic deformation",
    "hammer": "HAMMER on their tissue maps (Shen and Davatzikos 2002)",
}
_METRICS = {"lcc": "local correlation", "nmi": "normalised mutual information", "ssd": "squared differences"}
# By what a result's `steps` name.
_STEPS = {
    "mask": "The brain was found by a network trained on simulated images (Billot 2023).",
    "references": "The brain was found in the head by registering reference brains to it.",
    "aligned": "The T2w was aligned rigidly with the T1w.",
    "bias": "The bias field was corrected by N4 (Tustison 2010).",
    "network": "Tissues and structures were labelled by a neural network trained on images simulated "
    "from label maps (Billot 2023; Liu 2026).",
    "together": "Each child's visits were registered with each other and segmented together.",
    "em": "Tissues were found by expectation maximisation (Van Leemput 1999).",
    "given": "The user's own labels were used.",
    "edited": "The user's corrections took the place of the automatic labels or mask.",
    "parcels": "The cortex was divided into the Desikan-Killiany parcels (Desikan 2006).",
    "surfaces": "Cortical surfaces with no handles (Bazin and Pham 2007) were registered to fsaverage.",
    "space": "Each scan was registered to the template by its tissue maps (Dong 2017).",
}


@dataclass(frozen=True)
class Methods:
    sentences: list[str]
    references: list[str]


def methods_of(record: Record) -> Methods:
    done = record.measures.get("steps", ())
    sentences = [text for step, text in _STEPS.items() if step in done]
    if sentences := [*sentences, *_own(record.command, record.parameters, record.inputs, record.measures)]:
        sentences.insert(0, f"The data were analysed with InfantBrain {record.version}.")
    text = " ".join(sentences)
    return Methods(
        sentences, [full for short, full in _REFERENCES.items() if re.search(rf"[( ]{short}[;)]", text)]
    )


def _own(
    command: str, parameters: Mapping[str, Any], inputs: Mapping[str, Any], measures: Mapping[str, Any]
) -> Iterator[str]:
    if (engine := parameters.get("method")) in _ENGINES:
        by = f", by {_METRICS[parameters['metric']]}" * (engine not in ("affine", "hammer"))
        recipe = f", with the recipe {measures['recipe']}" if "recipe" in measures else ""
        yield f"Scans were registered with {_ENGINES[engine]}{by}{recipe}."
    if command in ("growth", "dbm"):
        yield "A region's growth is the mean Jacobian of the registration between two visits (Aljabar 2008)."
    if "thickening" in measures.get("steps", ()):
        yield "The white surface was then moved until each lobe held the white matter of the segmentations."
    if command == "dbm" and "atlas_rounds" in parameters:
        yield f"Each average space was found in {parameters['atlas_rounds']} round(s) of registration."
    if command == "dbm" and (inputs.get("test") or "test" in measures):
        count = parameters["permutations"]
        yield f"Growth was tested at each voxel with {count} permutations (Nichols and Holmes 2002)."
    if command == "ssr":
        yield f"White matter's intensity followed a {parameters['model']} model of age (Csapo 2012)."
    if command == "joint":
        library = inputs.get("library")
        yield from ["Tissues were labelled by sparse patch fusion from a library of scans."] * bool(library)
        yield "Scans were registered by their tissue maps (Dong 2017; Shen and Davatzikos 2002)."
    if command == "library build":
        yield "Each child's tissue maps were registered over time, and then to the template (Dong 2017)."
    if command.startswith("forest"):
        yield "Regression forests predict a scan's displacement and later appearance (Hu 2017)."
    if command == "evaluate":
        yield f"The methods were cross-validated in a {parameters['design']} design (Hu 2017; Dong 2017)."
    if command == "trajectories":
        allowing = f", allowing for {' and '.join(inputs['covariates'])}" * bool(inputs["covariates"])
        yield f"The logarithm of each measure was fitted as a natural cubic spline of age{allowing}."
        if own := {1: "level", 2: "level and slope"}.get(measures["own_terms"]):
            yield f"Each child had a random {own}, estimated by restricted maximum likelihood (Bates 2015)."
        if test := inputs.get("test"):
            freedom = ", with Satterthwaite's degrees of freedom (Kuznetsova 2017)" * bool(own)
            yield f"The effects of {test} were tested in each region{freedom}."
            yield "The false discovery rate was controlled over the regions (Benjamini and Hochberg 1995)."
