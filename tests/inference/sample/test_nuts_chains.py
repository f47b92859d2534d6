"""NUTS's compiled density: its values, its isolation from a user's PyMC settings, and the route without it."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import censar
from censar import Prior
from censar.inference.estimators import nuts
from censar.inference.sample import nuts_chains
from censar.inference.sample.coordinates import with_coordinates
from censar.models import priors
from censar.models.prior_set import resolve
from tests.support import oracle
from tests.support.structures import random_equation

short = pytest.mark.filterwarnings("ignore:The nuts fit did not converge")
ROOT = Path(__file__).parents[3]
NOT_NORMAL = [
    Prior("StudentT", nu=3, mu=0.2, sigma=2),
    Prior("Cauchy", alpha=0.5, beta=2),
    Prior("Laplace", mu=0.5, b=2),
    Prior("HalfCauchy", beta=2),
    Prior("Exponential", lam=3),
    Prior("Gamma", alpha=2.5, beta=3),
    Prior("InverseGamma", alpha=2.5, beta=3),
    Prior("LogNormal", mu=0.3, sigma=2),
    Prior("Beta", alpha=2.5, beta=3),
]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"prior_on": "intercept", "effects": ["importer"]},
        {"effects": [], "priors": {"x1": NOT_NORMAL[0], "sigma": NOT_NORMAL[5], "x2": Prior("HalfNormal", sigma=1)}},
    ],
)
def test_compiled_density_and_gradient_are_the_pymc_models(settings):
    model = oracle.small_model(2, n=6, censored=0.4, unknown=0.1, **settings)
    density = nuts_chains.Density(with_coordinates(oracle.equation_of(model), oracle.priors_of(model)))
    logp = model.to_pymc().compile_logp(mode="FAST_COMPILE")
    size = len(model.terms)

    def at(raw):
        return logp({"theta_raw": raw[:size], "latent_raw": raw[size:]})

    inside, near_edge = np.random.default_rng(2).normal(0, 0.7, (2, size + len(oracle.equation_of(model).latent)))
    near_edge[2] = 3
    assert density(inside)[0] - density(near_edge)[0] == pytest.approx(at(inside) - at(near_edge), abs=1e-9)
    for raw in (inside, near_edge):
        differences = [(at(raw + step) - at(raw - step)) / 2e-5 for step in 1e-5 * np.eye(len(raw))]
        np.testing.assert_allclose(density(raw)[1], differences, atol=1e-6, rtol=1e-6)


def test_a_point_at_which_an_sd_overflows_has_no_density():
    equation, _, _ = random_equation("incomplete", np.random.default_rng(1), "none", sides=slice(None))
    density = nuts_chains.Density(with_coordinates(equation, resolve(equation, {}, hidden=False, on_level=True)))
    raw = np.zeros(len(equation.parameters) + len(equation.latent))
    for size in (1e12, 1e200, np.nan):
        raw[equation.blocks.sd] = size
        assert not density(raw)[0] > -1e9


def test_each_priors_kernel_is_scipys_density():
    assert {prior.family for prior in NOT_NORMAL} == set(priors._FAMILIES) - set(priors.GAUSSIAN)
    x = np.array([0.1, 0.4, 0.9])
    for prior in NOT_NORMAL:
        logpdf = priors.distribution(prior).logpdf
        values, slopes = np.transpose([priors.log_kernel(prior, each) for each in x])
        assert np.ptp(values - logpdf(x)) < 1e-12
        np.testing.assert_allclose(slopes, (logpdf(x + 1e-6) - logpdf(x - 1e-6)) / 2e-6, rtol=1e-6)


@pytest.mark.slow
def test_a_processor_without_fma_or_avx_gives_the_same_posterior(tmp_path):
    """numba compiles for the plainest processor of this architecture."""
    code = (
        "from tests.support import oracle;"
        f"oracle.small_model(3, n=10).fit('nuts', seed=1, target_accept=0.9).save({str(tmp_path / 'fit.nc')!r})"
    )
    plainest = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=plainest, cwd=ROOT, check=True)
    theirs = censar.load(tmp_path / "fit.nc").summary()
    ours = oracle.small_model(3, n=10).fit("nuts", seed=1, target_accept=0.9).summary()
    assert oracle.in_mcse(theirs, ours) < 4
    np.testing.assert_allclose(theirs["se"], ours["se"], rtol=0.1)


@short
@pytest.mark.slow
@pytest.mark.stack
def test_single_precision_in_pytensors_settings_changes_no_draw():
    code = (
        "import pytensor; from tests.support import oracle; model = oracle.small_model(3, n=6);"
        "fit = model.fit('nuts', seed=1, draws=5, tune=20, chains=1);"
        "pytensor.config.mode = 'FAST_COMPILE';"
        "logps = [sum(model.to_pymc(form).point_logps().values()) for form in ('plain', 'tuned')];"
        "print(pytensor.config.floatX, all(abs(logp) < 1e9 for logp in logps), fit.trace['sigma'].tolist())"
    )
    flags = os.environ | {"PYTENSOR_FLAGS": "floatX=float32"}
    done = subprocess.run([sys.executable, "-c", code], env=flags, cwd=ROOT, capture_output=True, text=True)
    fit = oracle.small_model(3, n=6).fit("nuts", seed=1, draws=5, tune=20, chains=1)
    assert done.stdout == f"float32 True {fit.trace['sigma'].tolist()}\n", done.stderr


def without_from_pyfunc(monkeypatch):
    monkeypatch.delattr("nutpie.compiled_pyfunc.from_pyfunc")


def test_a_missing_internal_leads_to_the_public_route(monkeypatch):
    class Reached(Exception):
        pass

    def public_route(*_):
        raise Reached

    without_from_pyfunc(monkeypatch)
    monkeypatch.setattr(nuts, "by_pymc", public_route)
    with pytest.warns(censar.FitWarning, match="falls back on pm.sample"), pytest.raises(Reached):
        oracle.small_model(3, n=6).fit("nuts", seed=1)


@pytest.mark.slow
@pytest.mark.stack
def test_the_public_route_has_the_same_posterior(monkeypatch):
    model = oracle.small_model(3, n=10, unknown=0.1)
    without_from_pyfunc(monkeypatch)
    with pytest.warns(censar.FitWarning, match="falls back on pm.sample"):
        fit = model.fit("nuts", seed=1, chains=2, target_accept=0.9)
    gibbs = model.fit("gibbs", seed=1)
    assert fit.converged and set(nuts_chains.STATISTICS) <= set(fit.trace)
    assert oracle.in_mcse(fit.summary(), gibbs.summary()) < 4
    first, second = fit.fitted.draws.distances, gibbs.fitted.draws.distances
    error = np.hypot(oracle.mcse(first), oracle.mcse(second))
    assert np.abs((first.mean(axis=0) - second.mean(axis=0)) / error).max() < 4.8  # once in 1,000 runs, over 60 dyads
