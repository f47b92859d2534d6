"""The cross-check: whether two methods agree on one model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from censar.analysis.edge import edge_of
from censar.common.errors import InputError
from censar.inference.fitted import Fitted
from censar.inference.maximum import Maximum
from censar.inference.optimise.ep import propagation
from censar.inference.optimise.surface import mean_shift, moments_near_zero
from censar.models.prior_set import Problem


class Allowance(NamedTuple):
    """Beyond Monte Carlo error: the difference in standard errors, and the factor between the errors."""

    difference: float
    factor: float


SAME_KIND = Allowance(0.1, 1.1)
ACROSS_KINDS = Allowance(0.3, 1.25)
DIFFERENCE_ERRORS, RATIO_ERRORS = 3, 2  # Monte Carlo errors on top of these
NEAR_EDGE = 4.0  # standard errors of delta
NEAR_ZERO = 3.0  # standard errors of a country effect's sd
LOST_COUNTRIES = 4  # the posterior of an sd of n effects is about n / (n - 4) times as wide as its standard error
ROUNDING = 1e-12
WORTH_A_NOTE = 0.2  # standard errors of expected difference


def check_same_flows(fits: Sequence[Fitted]) -> None:
    """Refuse fits whose likelihoods are not of the same observations."""
    if len({fitted.family.models_sizes for fitted in fits}) > 1:
        raise InputError(
            "A probit's likelihood is of whether flows exist, and the others' of their sizes too, so they cannot be "
            'compared. Fit family="hurdle", which is the probit with a model of the sizes.'
        )
    first = fits[0].flows
    thresholds = [fitted.flows.threshold for fitted in fits if fitted.family.uses_threshold]
    for fitted in fits:
        flows = fitted.flows
        same = (
            flows.rows.same_as(first.rows)
            and np.array_equal(flows.unknown, first.unknown)
            and np.array_equal(flows.reported, first.reported)
            and np.array_equal(flows.capped, first.capped)
            and (not fitted.family.models_sizes or np.allclose(flows.y, first.y, ROUNDING, 0, equal_nan=True))
            and (not fitted.family.uses_threshold or np.allclose(flows.threshold, thresholds[0], ROUNDING, 0))
        )
        if not same:
            raise InputError("The fits must be of the same flows, with the same year, transform and threshold.")


def _skew_of(problem: Problem, maximum: Maximum) -> pd.DataFrame:
    """Predict how far each posterior mean under the problem's priors lies from the maximum, and say why it does.

    ``se`` is the standard deviation that the posterior should have.
    """
    equation = problem.equation
    se = np.sqrt(maximum.covariance.diagonal())
    sds = range(equation.blocks.sd.start, equation.blocks.sd.stop)
    near_zero = [j for j in sds if maximum.theta[j] < NEAR_ZERO * se[j]]  # where Laplace's expansion fails
    # Where EP is out of reach, the rows are so many that the shift is negligible.
    shift = np.zeros(len(maximum.theta)) if propagation.refusal(equation) else mean_shift(equation, maximum, near_zero)
    edge = edge_of(equation, maximum.theta, maximum.covariance)
    if problem.priors.level is not None:  # the weight 1 / delta moves a mean by its covariance with -log(delta)
        rho = equation.blocks.rho
        shift += maximum.covariance[:, rho] @ equation.structure.coverage / equation.structure.delta(maximum.theta[rho])
    by_edge = np.zeros(len(shift), bool)
    if edge.delta < NEAR_EDGE * edge.se:
        following_delta = edge.covariance / edge.se**2 * (edge.gradient @ shift)
        by_edge = following_delta * shift > shift**2 / 2
    causes = np.where(by_edge, "near the edge of the region", "in a sample of this size")
    countries = equation.countries.on_side @ (equation.rows.counts > 0) if equation.sides else ()
    for j, n in zip(sds, countries, strict=True):
        if j in near_zero:
            mean, se[j] = moments_near_zero(equation, maximum, j)
            shift[j] = mean - maximum.theta[j]
            causes[j] = "near an sd of 0"
        else:  # the posterior of an sd is that of an inverse chi on n - 2 degrees of freedom
            se[j] *= n / max(n - LOST_COUNTRIES, n / 2)
    reasons = [f"{cause}, a posterior mean rightly differs from the maximum" for cause in causes]
    return pd.DataFrame({"shift": shift, "se": se, "reason": reasons}, equation.parameters)


def _skew(by_likelihood: Fitted, bayesian: Fitted) -> pd.DataFrame:
    maxima = by_likelihood.maximum("The expected difference").parts(by_likelihood.family.equations)
    tables = []
    for own, other, maximum in zip(
        by_likelihood.specification.problems, bayesian.specification.problems, maxima, strict=True
    ):
        tables.append(_skew_of(Problem(own.equation, other.priors), maximum))
    return pd.concat(tables)


def crosscheck(first: Fitted, second: Fitted) -> pd.DataFrame:
    """Return the table of `censar.crosscheck`, which compares the models' own errors."""
    first, second = first.nonrobust, second.nonrobust
    check_same_flows([first, second])
    if odd := set(first.specification.terms) ^ set(second.specification.terms):
        raise InputError(
            f"The fits must have the same terms, but only one has {', '.join(sorted(odd))}. See censar.compare."
        )
    a = first.summary()
    b = second.summary().loc[a.index]
    across_kinds = first.result.bayesian != second.result.bayesian
    reverse = across_kinds and first.result.bayesian
    by_likelihood, bayesian = (second, first) if reverse else (first, second)
    se = (b if reverse else a)["se"]
    allowance = SAME_KIND
    expected = 0 * se
    expected_ratio = 1 + expected
    notes = pd.Series("", a.index, dtype=object)
    if across_kinds and by_likelihood.converged:
        skew = _skew(by_likelihood, bayesian).loc[a.index]
        allowance = ACROSS_KINDS
        expected_ratio = (skew["se"] / se) ** (-1 if reverse else 1)
        se = skew["se"]
        expected = skew["shift"] / se * (-1 if reverse else 1)
        notes = notes.mask(expected.abs() > WORTH_A_NOTE, skew["reason"])

    difference = (b["estimate"] - a["estimate"]) / se
    ratio = b["se"] / a["se"]
    noise = np.hypot(a["mcse"], b["mcse"]) / se
    close = (difference - expected).abs() <= allowance.difference + DIFFERENCE_ERRORS * noise
    alike = np.abs(np.log(ratio / expected_ratio)) <= np.log(allowance.factor) + RATIO_ERRORS * noise
    notes[~alike] = "the standard errors differ"
    notes[~close] = "the estimates differ"
    if unconverged := [fitted.method for fitted in (first, second) if not fitted.converged]:
        notes[:] = f"{' and '.join(unconverged)} did not converge"
    cause = np.select([bool(unconverged), ~close, ~alike], ["unconverged", "estimates", "errors"], "")
    table = pd.DataFrame({"estimate_1": a["estimate"], "estimate_2": b["estimate"], "se_1": a["se"], "se_2": b["se"]})
    table = table.assign(difference=difference, expected=expected, se_ratio=ratio)
    table = table.assign(verdict=np.where(cause == "", "pass", "fail"), note=notes, cause=cause)
    table.attrs["passed"] = bool(np.all(cause == ""))
    return table
