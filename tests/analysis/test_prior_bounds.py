"""Draws that pile up at the end of a prior get a warning, and a wider prior of rho gives the whole posterior."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import censar
from censar import Prior
from censar.cli.parsing import parse_priors
from censar.cli.spelling import Speller
from censar.common.arguments import with_flags
from censar.inference.compat import inference_data

N = 80
W = np.kron(np.eye(N // 4), (1 - np.eye(4)) / 3)  # groups of four, so rho is admissible from -3 to 1
IDS = [f"t{k:02}" for k in range(N)]
X, NOISE = np.random.default_rng(0).normal(size=(2, N))
WIDE = {"rho_rival": Prior("Uniform", lower=-5, upper=5)}
SAMPLERS = ["gibbs", pytest.param("nuts", marks=pytest.mark.slow)]


def values(rho):
    return np.linalg.solve(np.eye(N) - rho * W, X + NOISE)


def shops(rho, priors=None):
    table = pd.DataFrame({"id": IDS, "x": X, "y": values(rho)})
    weights = {"rival": censar.read_weights(pd.DataFrame(W, IDS, IDS))}
    settings = {"transform": "identity", "threshold": -np.inf, "prior_on": "intercept"}
    return censar.Model("y ~ x", table, unit="id", weights=weights, priors=priors, **settings)


def exact_posterior(rho):
    """Return the mean and standard deviation of rho by quadrature, under flat priors."""
    grid = np.linspace(-3, 1, 4001)[1:-1]
    z = values(rho)
    Az = z[:, None] - grid * (W @ z)[:, None]
    squares = np.linalg.lstsq(np.column_stack([np.ones(N), X]), Az, rcond=None)[1]
    log_density = np.log1p(-np.outer(grid, np.linalg.eigvalsh(W))).sum(axis=1) - (N - 3) / 2 * np.log(squares)
    density = np.exp(log_density - log_density.max())
    mean = np.average(grid, weights=density)
    return mean, np.sqrt(np.average((grid - mean) ** 2, weights=density))


def quiet_fit(model, method="gibbs"):
    with warnings.catch_warnings():
        warnings.simplefilter("error", censar.FitWarning)
        return model.fit(method, seed=1)


def assert_exact(fit, rho):
    row = fit.summary().loc["rho_rival"]
    mean, sd = exact_posterior(rho)
    assert row["estimate"] == pytest.approx(mean, abs=4 * row["mcse"] + 0.02 * sd)
    assert row["se"] == pytest.approx(sd, rel=0.1)


@pytest.mark.parametrize("method", SAMPLERS)
def test_the_prior_that_the_warning_offers_gives_the_whole_posterior(method):
    with pytest.warns(censar.FitWarning, match="rho_rival pile up at -1,"), with_flags(Speller(frozenset({"--prior"}))):
        note = shops(-1.6).fit(method, seed=1).notes[0]
    priors = parse_priors(re.findall(r"--prior '(.*?)'", note))
    fit = quiet_fit(shops(-1.6, priors), method)
    assert_exact(fit, -1.6)
    assert not fit.notes


@pytest.mark.parametrize("method", SAMPLERS)
@pytest.mark.parametrize("rho", [-2.6, 0.97])
def test_a_wide_prior_is_safe_near_either_end_of_the_region(rho, method):
    assert_exact(quiet_fit(shops(rho, WIDE), method), rho)


@pytest.fixture(scope="module")
def cut():
    with pytest.warns(censar.FitWarning):
        return shops(-1.6).fit("gibbs", seed=1)


def test_the_warning_reaches_saved_fits_and_the_tables(cut, tmp_path):
    cut.save(tmp_path / "cut.nc")
    assert "pile up at -1," in repr(censar.load(tmp_path / "cut.nc"))
    assert "pile up at -1," in censar.collect([cut]).status["notes"][0]


@pytest.mark.parametrize("priors", [None, WIDE], ids=["by the default", "by an earlier release"])
def test_a_users_draws_that_were_cut_get_it_too(cut, priors):
    posterior = xr.Dataset(dict(cut.idata["posterior"].data_vars))
    with pytest.warns(censar.FitWarning, match="pile up at -1,"):
        shops(-1.6, priors).from_draws(inference_data({"posterior": posterior}))


@pytest.mark.parametrize(
    ("term", "lower", "upper", "bound"), [("rho_rival", 0.6, 0.9, 0.6), ("sigma", 0, 0.7, 0.7), ("sigma", 1.5, 9, 1.5)]
)
def test_any_bounded_prior_gets_it(term, lower, upper, bound):
    with pytest.warns(censar.FitWarning, match=f"{term} pile up at {bound},"):
        shops(0.3, {term: Prior("Uniform", lower=lower, upper=upper)}).fit("gibbs", seed=1)


@pytest.mark.parametrize("rho", [0.3, 0.999])
def test_draws_inside_the_prior_or_at_the_regions_own_edge_get_none(rho):
    assert "pile up" not in repr(shops(rho).fit("gibbs", seed=1, thin=5))


def test_a_prior_without_ends_is_said_to_be_cut():
    fit = quiet_fit(shops(0.3, {"rho_rival": Prior("Normal", mu=0, sigma=1)}))
    assert "cut to the range from -1 to 1, which holds 68%" in fit.notes[0]
