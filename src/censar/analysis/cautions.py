"""The notes that follow from a fit as it stands, so that a saved fit gets them too."""

import numpy as np
from scipy.special import ndtr

from censar.analysis import edge, prior_bounds
from censar.inference.fitted import Fitted
from censar.models.conditionals import given_rest

MAX_IMPOSSIBLE_SIZES = 0.01  # the share of the sizes' distribution that may lie below the floor without a note
DEPENDS_ON_UNIT = (
    "This fit was saved when a row without neighbours had the lag 0, so its rho, slopes and flags depend on the unit "
    "of the flows, and may be far off. Build the model again from the data, and fit that."
)


def _impossible_sizes(fitted: Fitted) -> tuple[str, ...]:
    """Say if an equation of the positive flows expects many that are not positive."""
    family = fitted.family
    sizes = family.equations[-1]
    floor = family.size_floor[fitted.flows.reported]
    if np.isneginf(floor).all():
        return ()
    theta = family.split(fitted.summary()["estimate"].to_numpy())[-1]
    mean, sd = given_rest(sizes, theta, sizes.filled)
    share = ndtr((floor - mean) / sd).mean()
    if not share > MAX_IMPOSSIBLE_SIZES:
        return ()
    return (
        f"The normal distribution of the sizes has {share:.0%} of its mass where no flow can be, at or below the "
        'threshold. Predictions and likely sizes are cut there, but simulated flows are not. transform="log" '
        "(--transform log) probably fits better.",
    )


def notes(fitted: Fitted) -> tuple[str, ...]:
    """Return these notes."""
    of_unit = (DEPENDS_ON_UNIT,) if fitted.family.fixed_padding is not None else ()
    return (*of_unit, *_impossible_sizes(fitted), *prior_bounds.notes(fitted), *edge.notes(fitted))
