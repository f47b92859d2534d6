"""What an estimator is given."""

from dataclasses import dataclass

from censar.models.equation import Equation
from censar.models.prior_set import PriorSet


@dataclass(frozen=True, eq=False)
class Problem:
    """One equation with its priors. ``hidden`` is False, True for one rate of hidden flows, or ``"exporter"``."""

    equation: Equation
    priors: PriorSet
    hidden: bool | str = False
