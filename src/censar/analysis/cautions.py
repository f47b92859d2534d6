"""The notes of a fit. Most follow from the fit as it stands, so that a saved fit gets them too."""

import numpy as np
from scipy.special import ndtr

from censar.analysis import edge, prior_bounds, robust
from censar.common.arguments import setting
from censar.common.notes import Note, as_notes, caution, information, problem
from censar.inference.estimators.mcem import EP_ERRORS
from censar.inference.fitted import Fitted
from censar.models.conditionals import given_rest

MAX_IMPOSSIBLE_SIZES = 0.01  # the share of the sizes' distribution that may lie below the floor without a note
NOT_CONVERGED = "not converged"
DEPENDS_ON_UNIT = problem(
    "depends on unit",
    "This fit was saved when a row without neighbours had the lag 0, so its rho, slopes and flags depend on the unit "
    "of the flows, and may be far off. Build the model again from the data, and fit that.",
)


def problems(fitted: Fitted) -> tuple[Note, ...]:
    """Return the reasons why the fit did not converge."""
    return tuple(problem(NOT_CONVERGED, reason) for reason in fitted.result.problems)


def unconverged(fitted: Fitted) -> tuple[Note, ...]:
    """Return the warning that the fit did not converge, if it did not."""
    return tuple(problem(NOT_CONVERGED, sentence) for sentence in fitted.warnings)


def _impossible_sizes(fitted: Fitted) -> tuple[Note, ...]:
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
    sentence = (
        f"The normal distribution of the sizes has {share:.0%} of its mass where no flow can be, at or below the "
        "threshold. Predictions and likely sizes are cut there, but simulated flows are not. "
        f"{setting('transform', 'log')} probably fits better."
    )
    return (caution("impossible sizes", sentence),)


def _of_errors(fitted: Fitted) -> tuple[Note, ...]:
    if EP_ERRORS not in fitted.result.trace()[2]:
        return ()
    sentence = (
        "MCEM was too noisy to find its own standard errors, so it went on from EP's maximum and has EP's. Its "
        "estimates are corrected by the exact score, but a cross-check of its errors with EP's shows nothing."
    )
    return (information("errors from EP", sentence),)


def notes(fitted: Fitted) -> tuple[Note, ...]:
    """Return the notes that were made in fitting, and those that follow from the result."""
    of_unit = (DEPENDS_ON_UNIT,) if fitted.family.fixed_padding is not None else ()
    of_fitting = as_notes(fitted.notes, "caution")
    return (
        *of_fitting,
        *of_unit,
        *_impossible_sizes(fitted),
        *_of_errors(fitted),
        *prior_bounds.notes(fitted.nonrobust),
        *edge.notes(fitted),
        *robust.notes(fitted),
    )
