"""How bright each tissue is beside the cortex, by age and place, over the range of scanners and sequences."""

from dataclasses import dataclass

import numpy as np

from infantbrain.domain.ages import since_conception
from infantbrain.domain.structures import Part
from training.chance import Chance

_GESTATION = since_conception(0.0)
# How far each grey structure lies towards myelinated white matter: the least and the most.
_MYELIN = {
    Part.THALAMUS: (0.1, 0.6),
    Part.CAUDATE: (-0.2, 0.3),
    Part.PUTAMEN: (0.1, 0.45),
    Part.PALLIDUM: (0.4, 1.0),
    Part.ACCUMBENS: (-0.1, 0.2),
    Part.HIPPOCAMPUS: (-0.15, 0.12),
    Part.AMYGDALA: (-0.12, 0.15),
    Part.VENTRAL_DIENCEPHALON: (0.5, 1.0),
    Part.CEREBELLAR_CORTEX: (-0.15, 0.35),
}


@dataclass(frozen=True)
class Contrast:
    """One image's. The cortex has the intensity 1."""

    sign: int  # 1 if myelin is bright, as on T1w
    age: float  # the logarithm of the age since conception, less this modality's delay
    before: float  # the contrast of white matter with no myelin, and with all of it
    after: float
    pace: float
    haste: float  # how much of that delay the late regions make up
    fluid: float
    grey: dict[Part, float]

    @classmethod
    def drawn(cls, modality: str, months: float, chance: Chance) -> "Contrast":
        age = float(np.log(since_conception(months)))
        if modality == "t1w":
            sign, pace = 1, chance.between(0.3, 0.6)
            before, after = chance.log_between(0.11, 0.36), chance.log_between(0.18, 0.65)
            fluid, age, haste = chance.between(0.14, 0.65), age + chance.normal(0.05), 0.0
        else:
            sign, pace = -1, chance.between(0.35, 0.8)
            before, after = chance.log_between(0.13, 0.6), chance.log_between(0.17, 0.45)
            fluid, age = 1 + before * 0.7 + chance.log_between(0.28, 1.5), age - chance.between(0.28, 0.5)
            haste = chance.between(0.1, 0.5)
        common, grown = chance.between(0, 1), float(np.interp(months, (0, 12), (0.75, 1.0)))
        grey = {}
        for part, (low, high) in _MYELIN.items():
            myelin = low + (high - low) * (common + chance.between(0, 1)) / 2
            if sign < 0:  # deep grey matter holds more water than the cortex, and has no iron yet
                myelin = 0.8 * myelin - chance.between(0, 0.35)
            grey[part] = 1 + sign * after * grown * myelin
        return cls(sign, float(age), before, after, pace, haste, fluid, grey)

    def white(
        self, onset: np.ndarray | float, lead: np.ndarray | float = 0.0, wait: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Where myelination passes the cortex at the month `onset`, or by the logarithm `lead` earlier.

        It then stays level with the cortex for `wait` times the pace, and catches up.
        """
        start = np.log(onset + _GESTATION) - self.haste * np.log1p(np.maximum(onset, 0) / _GESTATION)
        since = (self.age + lead - start) / self.pace
        ripeness = np.tanh(np.minimum(since, 3 * np.maximum(since - wait, 0)), dtype=np.float32)
        return 1 + self.sign * ripeness * np.where(
            ripeness > 0, np.float32(self.after), np.float32(self.before)
        )

    def of_parts(self, chance: Chance) -> np.ndarray:
        """By part, for all but the cerebrum's white matter."""
        table = np.ones(len(Part), np.float32)
        table[list(self.grey)] = list(self.grey.values())
        table[Part.BRAINSTEM] = 1 + 0.8 * (self.white(chance.between(-3, 2)) - 1)
        table[Part.CEREBELLAR_WHITE_MATTER] = self.white(chance.between(-2, 4))
        return table
