"""The Desikan-Killiany parcels of the cortex (Desikan 2006), with FreeSurfer's codes, and their lobes."""

LEFT, RIGHT = 1000, 2000  # a parcel's code is its number plus its side's

# Each lobe's parcels, by number. FreeSurfer's 4 is the corpus callosum, which is no cortex.
LOBES = {
    "frontal": {
        3: "caudalmiddlefrontal",
        12: "lateralorbitofrontal",
        14: "medialorbitofrontal",
        17: "paracentral",
        18: "parsopercularis",
        19: "parsorbitalis",
        20: "parstriangularis",
        24: "precentral",
        27: "rostralmiddlefrontal",
        28: "superiorfrontal",
        32: "frontalpole",
    },
    "parietal": {
        8: "inferiorparietal",
        22: "postcentral",
        25: "precuneus",
        29: "superiorparietal",
        31: "supramarginal",
    },
    "temporal": {
        1: "bankssts",
        6: "entorhinal",
        7: "fusiform",
        9: "inferiortemporal",
        15: "middletemporal",
        16: "parahippocampal",
        30: "superiortemporal",
        33: "temporalpole",
        34: "transversetemporal",
    },
    "occipital": {5: "cuneus", 11: "lateraloccipital", 13: "lingual", 21: "pericalcarine"},
    "cingulate": {
        2: "caudalanteriorcingulate",
        10: "isthmuscingulate",
        23: "posteriorcingulate",
        26: "rostralanteriorcingulate",
    },
    "insula": {35: "insula"},
}
NUMBERED = dict(sorted((number, name) for parcels in LOBES.values() for number, name in parcels.items()))
PARCELS = {
    side + number: f"ctx-{hemisphere}-{name}"
    for side, hemisphere in ((LEFT, "lh"), (RIGHT, "rh"))
    for number, name in NUMBERED.items()
}
