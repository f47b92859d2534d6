"""The edge and the surrogate for log|A| against dense algebra, and NUTS against Gibbs where it needs them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import censar
from censar.common.progress import silent
from censar.inference.estimators import gibbs, nuts
from censar.inference.sample import region
from censar.models import prior_set
from censar.models.prior_set import Problem
from censar.models.pymc.parameters_kernel import ceiling
from tests.support import oracle
from tests.support.structures import operator, random_equation, random_structure

OTHER_RHO = {"incomplete": (0.3, 0.35), "beside": (0.2, 0.3, 0.3), "places": (0.5,)}


def dense_ceiling(weights, others):
    """Return the least positive last rho at which A is singular."""
    return 1 / linalg.eigvals(weights[-1], operator(others, weights[:-1])).real.max()


def near_the_edge(kind, sd):
    """Return a structure, its dense weights, and draws of rho that lie two standard deviations inside its edge."""
    rng = np.random.default_rng(1)
    structure, weights = random_structure(kind, rng, n=10)
    others = np.array(OTHER_RHO[kind])
    rho = rng.normal(np.append(others, dense_ceiling(weights, others) - 3 * sd), sd, (400, len(weights)))
    return structure, weights, rho[structure.admissible(rho)]


@pytest.mark.parametrize("kind", OTHER_RHO)
def test_the_edge_is_close_and_cuts_nothing_off(kind):
    structure, weights, rho = near_the_edge(kind, sd=0.02)
    found = region.find_region(structure, rho).edge
    points = rho[-30:]
    beyond = np.array([ceiling(found, point) - dense_ceiling(weights, point[:-1]) for point in points])
    assert beyond.min() > -1e-12 and np.median(beyond) < 1e-4
    assert min(point[:-1].sum() + ceiling(found, point) for point in points) > 1


@pytest.mark.parametrize("kind", OTHER_RHO)
def test_the_surrogate_is_as_accurate_as_it_claims(kind):
    structure, weights, rho = near_the_edge(kind, sd=0.003)
    log_det = region.find_region(structure, rho).log_det
    assert log_det.error <= region.VALUE_TOLERANCE
    for point in [*rho[-40:], rho[0] / 2]:
        A = operator(point, weights)
        value, gradient = log_det(point)
        assert value == pytest.approx(np.linalg.slogdet(A)[1], abs=2 * region.VALUE_TOLERANCE)
        np.testing.assert_allclose(gradient, -np.einsum("ij,kji->k", np.linalg.inv(A), weights), rtol=0.01)
    assert log_det(2 * rho[0])[0] == -np.inf


def problem_of(kind, bounds, **design):
    equation, _, _ = random_equation(kind, np.random.default_rng(1), bounds, **design)
    return Problem(equation, prior_set.resolve(equation, {}, hidden=False, on_level=True))


@pytest.mark.slow
@pytest.mark.stack
@pytest.mark.parametrize(
    ("kind", "bounds", "design"),
    [
        ("complete", "probit", {"n": 16}),
        ("incomplete", "both", {"n": 20, "rho": (0.1, 0.45, 0.45)}),
        ("places", "below", {"n": 14}),
    ],
    ids=["probit", "incomplete near the edge", "two asymmetric matrices"],
)
def test_nuts_agrees_with_gibbs(kind, bounds, design):
    problem = problem_of(kind, bounds, **design)
    first = nuts.fit(problem, nuts.Options(target_accept=0.9), 1, silent)
    second = gibbs.fit(problem, gibbs.Options(), 1, silent)
    assert not first.problems and not second.problems
    summaries = [pd.DataFrame(result.summary(0.95)) for result in (first, second)]
    assert oracle.in_mcse(*summaries) < 4
    np.testing.assert_allclose(summaries[0]["se"], summaries[1]["se"], rtol=0.1)
    distances = [np.concatenate(result.distances) for result in (first, second)]
    error = np.hypot(*map(oracle.mcse, distances))
    # This bound is exceeded once in 1,000 runs, over 240 rows.
    assert np.abs((distances[0].mean(axis=0) - distances[1].mean(axis=0)) / error).max() < 5


@pytest.mark.slow
def test_nuts_agrees_with_gibbs_on_a_hurdle():
    table, settings, _ = oracle.simulated(1, n=20, censored=0.4)
    model = censar.Model("y ~ x1 + x2", table, family="hurdle", **settings)
    first = model.fit("nuts", seed=1, target_accept=0.9)
    second = model.fit("gibbs", seed=1)
    assert first.converged and oracle.in_mcse(first.summary(), second.summary()) < 4
    assert censar.crosscheck(first, second).attrs["passed"]


@pytest.mark.slow
def test_nuts_gives_katrinas_reference_posterior(shared):
    folder = shared / "reference" / "weights"
    reference = json.loads((folder / "katrina.json").read_text())["reference"]["posterior"]
    terms = ["Intercept", *reference["order"][1:-1]]
    model = censar.Model(
        "y1 ~ " + " + ".join(terms[1:]),
        folder / "katrina.csv",
        unit="id",
        family="probit",
        weights={"lag": censar.read_weights(folder / "katrina_weights.csv")},
        priors={term: censar.Prior("Normal", mu=0, sigma=1000) for term in terms},
    )
    fit = model.fit("nuts", seed=1)
    summary = fit.summary().loc[[*terms, "rho_lag"]]
    assert fit.converged
    assert np.abs((summary["estimate"] - reference["mean"]) / np.hypot(summary["mcse"], reference["mcse"])).max() < 4
    np.testing.assert_allclose(summary["se"], reference["sd"], rtol=0.07)
