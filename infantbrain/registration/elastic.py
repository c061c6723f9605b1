"""Linear elastic registration (Broit 1981), with B-splines as the finite elements.

By parts, the elastic energy is mu / 2 |grad u|² + (mu + lambda) / 2 (div u)².
"""

from infantbrain.parameters import EngineParameters
from infantbrain.registration.smoothness import Stiffness

_UNIT = 1.5  # what a Lamé constant of 1 weighs against a measure of scale 1


def elasticity(parameters: EngineParameters, scale: float) -> Stiffness:
    mu, both = parameters.lame_mu, parameters.lame_mu + parameters.lame_lambda
    return Stiffness(stretching=_UNIT * scale * mu / 2, dilation=_UNIT * scale * both / 2)
