"""Where the range of a prior, and not the data, decides a posterior."""

from collections.abc import Iterator

import numpy as np

from censar.common.arguments import flagged
from censar.common.arrays import Array
from censar.common.notes import Note, caution
from censar.common.phrases import in_year, quote
from censar.inference.fitted import Fitted
from censar.inference.posterior import Posterior
from censar.models.priors import distribution
from censar.models.problem import Problem

NEAR = 0.25  # posterior standard deviations from a bound
MAX_SHARE_NEAR = 0.025  # of the draws; a normal posterior has more there once the bound cuts off some 4% of it
MAX_SHARE_CUT = 0.05  # of a prior, that may be cut off without a note
WIDER = 5  # times the range of rho, in the prior that a warning offers


def warnings(fitted: Fitted) -> tuple[Note, ...]:
    """Return a warning for each term whose draws pile up at an end of its prior, where the model would go on."""
    if not isinstance(fitted.result, Posterior):
        return ()
    parts = fitted.result.parts(fitted.family.equations)
    return tuple(
        _piled_up(problem, j, bound, fitted.flows.year)
        for problem, part in zip(fitted.specification.problems, parts, strict=True)
        for j, bound in _bounds_reached(problem, np.concatenate(part.theta))
    )


def _piled_up(problem: Problem, j: int, bound: float, year: int | None) -> Note:
    name = problem.equation.parameters[j]
    sentence = (
        f"The draws of {name}{in_year(year)} pile up at {bound:.4g}, where its prior ends. So the prior, and not the "
        f"data, sets that end of its interval, and may bias the other terms. {_remedy(problem, j)}"
    )
    return caution("prior's bound reached", sentence, name)


def _bounds_reached(problem: Problem, theta: Array) -> Iterator[tuple[int, float]]:
    """Yield the position of each such term, with the bound."""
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


def notes(fitted: Fitted) -> Iterator[Note]:
    """Yield the warnings, and a note for each prior of rho that lost much to the default's range."""
    if not isinstance(fitted.result, Posterior):
        return
    yield from warnings(fitted)
    for problem in fitted.specification.problems:
        priors = problem.priors
        for j, name in enumerate(problem.equation.parameters[problem.equation.blocks.rho]):
            prior = distribution(priors.by_term[name])
            share = prior.cdf(priors.upper[j]) - prior.cdf(priors.lower[j])
            if np.isinf(prior.support()).any() and share < 1 - MAX_SHARE_CUT:
                sentence = (
                    f"The prior of {name} was cut to the range from {priors.lower[j]:.4g} to {priors.upper[j]:.4g}, "
                    f"which holds {share:.0%} of it. To set the range, give a TruncatedNormal or Uniform prior."
                )
                yield caution("prior cut", sentence, name)
