"""The notes of a fit. Most follow from the fit as it stands, so that a saved fit gets them too."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from censar.analysis import edge, robust
from censar.common.arguments import flagged, setting
from censar.common.arrays import Array
from censar.common.notes import Note, as_notes, caution, information, problem
from censar.common.phrases import in_year, quote
from censar.inference.estimators.mcem import EP_ERRORS
from censar.inference.fitted import Fitted
from censar.inference.maximum import Maximum
from censar.inference.posterior import Posterior
from censar.models.conditionals import given_rest
from censar.models.prior_set import Problem
from censar.models.priors import distribution

MAX_IMPOSSIBLE_SIZES = 0.01  # the share of the sizes' distribution that may lie below the floor without a note
NOT_CONVERGED = "not converged"
DEPENDS_ON_UNIT = problem(
    "depends on unit",
    "This fit was saved when a row without neighbours had the lag 0, so its rho, slopes and flags depend on the unit "
    "of the flows, and may be far off. Build the model again from the data, and fit that.",
)
NEAR = 0.25  # posterior standard deviations from a bound
MAX_SHARE_NEAR = 0.025  # of the draws; a normal posterior has more there once the bound cuts off some 4% of it
MAX_SHARE_CUT = 0.05  # of a prior, that may be cut off without a note
WIDER = 5  # times the range of rho, in the prior that a warning offers


def bounds_reached(fitted: Fitted) -> tuple[Note, ...]:
    """Return a warning for each term whose draws pile up at an end of its prior, where the model would go on."""
    if not isinstance(fitted.result, Posterior):
        return ()
    parts = fitted.result.parts(fitted.family.equations)
    notes = []
    for each, part in zip(fitted.specification.problems, parts, strict=True):
        for j, bound in _piles(each, np.concatenate(part.theta)):
            name = each.equation.parameters[j]
            sentence = (
                f"The draws of {name}{in_year(fitted.flows.year)} pile up at {bound:.4g}, where its prior ends. So the "
                "prior, and not the data, sets that end of its interval, and may bias the other terms. "
                f"{_remedy(each, j)}"
            )
            notes.append(caution("prior's bound reached", sentence, name))
    return tuple(notes)


def _piles(problem: Problem, theta: Array) -> Iterator[tuple[int, float]]:
    """Yield the position of each term whose draws pile up at a bound of its prior, with that bound."""
    equation = problem.equation
    for outwards, bounds in ((-1, problem.priors.lower), (1, problem.priors.upper)):
        for j in np.flatnonzero(np.isfinite(bounds)).tolist():
            bound = bounds[j]
            if j < len(equation.effects) and (outwards * theta[:, j] < equation.structure.limits[j]).all():
                # Earlier releases cut every prior of rho to the default's range, so a saved fit may end there.
                bound = outwards * min(outwards * bound, equation.structure.limits[j])
            window = NEAR * theta[:, j].std()
            distances = outwards * (bound - theta[:, j])
            near = distances < window
            if distances.min() < 0 or near.mean() <= MAX_SHARE_NEAR:  # a user's own draws may have had another prior
                continue
            beyond = theta[near].mean(axis=0)
            beyond[j] = bound + outwards * window
            if equation.feasible(beyond) and (beyond[equation.blocks.sd] >= 0).all():
                yield j, bound


def _remedy(problem: Problem, j: int) -> str:
    equation = problem.equation
    if j >= len(equation.effects):
        return "Unless that bound is meant, give it a wider prior."
    end = WIDER * max(equation.structure.limits[j], -problem.priors.lower[j], problem.priors.upper[j])
    name = equation.parameters[j]
    ends = f"lower={-end:.3g}, upper={end:.3g}"
    in_python = f"priors={{{quote(name)}: censar.Prior('Uniform', {ends})}}"
    wider = flagged(in_python, "priors", {name: f"Uniform({ends})"})
    return f"Unless that bound is meant, use {wider}, which is kept to the admissible region."


def _of_priors(fitted: Fitted) -> Iterator[Note]:
    """Yield a note for each prior of rho that lost much to the default's range."""
    if not isinstance(fitted.result, Posterior):
        return
    for each in fitted.specification.problems:
        priors = each.priors
        for j, name in enumerate(each.equation.parameters[each.equation.blocks.rho]):
            prior = distribution(priors.by_term[name])
            share = prior.cdf(priors.upper[j]) - prior.cdf(priors.lower[j])
            if np.isinf(prior.support()).any() and share < 1 - MAX_SHARE_CUT:
                sentence = (
                    f"The prior of {name} was cut to the range from {priors.lower[j]:.4g} to {priors.upper[j]:.4g}, "
                    f"which holds {share:.0%} of it. To set the range, give a TruncatedNormal or Uniform prior."
                )
                yield caution("prior cut", sentence, name)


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
    if not isinstance(fitted.result, Maximum) or EP_ERRORS not in fitted.result.steps:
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
        *bounds_reached(fitted.nonrobust),
        *_of_priors(fitted),
        *edge.notes(fitted),
        *robust.notes(fitted),
    )
