"""Whether the data hold a rho that has run far below -1.

A mean over many neighbours stays admissible down to about minus their number. Where countries differ less than chance
suggests, the likelihood is nearly flat all the way there, and its curvature at the end says nothing of that.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from censar.common.arguments import setting
from censar.common.arrays import Array
from censar.models.equation import Equation
from censar.models.structures.choice import structure_for

FAR_BELOW = -2.0
MIN_DEVIANCE = chdtri(1, 0.001)  # that the effect must be worth
MAX_WALD_RATIO = 4.0  # of the squared z-value to that deviance


def runaway(equation: Equation, theta: Array) -> int | None:
    """Return the position of the lowest built-in rho, if it is far below -1."""
    built_in = equation.split(theta).rho[: len(equation.effects) - len(equation.structure.user_weights)]
    return int(built_in.argmin()) if built_in.min(initial=0) < FAR_BELOW else None


def without(equation: Equation, position: int) -> Equation:
    """Return the equation without one of its built-in effects."""
    structure = equation.structure
    kept = [each for j, each in enumerate(equation.effects) if j != position and each not in structure.user_weights]
    totals = np.delete(np.broadcast_to(equation.padding.total, (len(equation.effects), 1)), position, axis=0)
    smaller = structure_for(structure.rows, tuple(kept), structure.user_weights)
    return replace(equation, structure=smaller, padding=equation.padding._replace(total=totals))


def is_held(deviance: float, z_value: float = 0.0) -> bool:
    """Say whether an effect is worth enough, and about as much as its standard error claims."""
    return deviance >= max(MIN_DEVIANCE, z_value**2 / MAX_WALD_RATIO)


def problem(equation: Equation, theta: Array, position: int, deviance: float) -> str:
    smaller = without(equation, position)
    others = [effect for effect in smaller.effects if effect not in smaller.structure.user_weights]
    return (
        f"{equation.parameters[position]} is not identified: it ran to {theta[position]:.3g}, far below -1, for a "
        f"gain of {max(deviance, 0) / 2:.1f} in log-likelihood; leave it out, with {setting('effects', others)}"
    )
