"""NUTS's compiled density: its values, its isolation from a user's PyMC settings, and the route without it."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytest
from filelock import FileLock

import censar
from censar.inference.sample import density, nuts_chains
from tests.support import oracle

short = pytest.mark.filterwarnings("ignore:The nuts fit did not converge")


@pytest.fixture
def first_fit(monkeypatch):
    monkeypatch.setattr(density, "_compiled", {})


def test_compiled_density_and_gradient_are_the_pymc_models():
    model = oracle.small_model(2, n=6, censored=0.4, unknown=0.1)
    compiled = density.density(oracle.equation_of(model), oracle.priors_of(model))
    logp = model.to_pymc().compile_logp(mode="FAST_COMPILE")
    size = len(model.terms)

    def at(raw):
        return logp({"theta_raw": raw[:size], "latent_raw": raw[size:]})

    raw = np.random.default_rng(2).normal(0, 0.7, size + len(oracle.equation_of(model).latent))
    point = compiled(raw)
    assert point.log_density == pytest.approx(at(raw), abs=1e-9)
    differences = [(at(raw + step) - at(raw - step)) / 2e-5 for step in 1e-5 * np.eye(len(raw))]
    np.testing.assert_allclose(point.gradient, differences, atol=1e-6)


def test_evaluating_needs_no_further_compilation():
    model = oracle.small_model(1, n=6)
    compiled = density.density(oracle.equation_of(model), oracle.priors_of(model))
    before = [len(graphs.rest.run.signatures) for graphs in density._compiled.values()]
    compiled(np.zeros(len(model.terms) + len(oracle.equation_of(model).latent)))
    assert [len(graphs.rest.run.signatures) for graphs in density._compiled.values()] == before


def test_only_a_first_fit_takes_the_lock_and_builds_a_placeholder(monkeypatch):
    first = oracle.small_model(1, n=6)
    density.density(oracle.equation_of(first), oracle.priors_of(first))
    monkeypatch.delattr(density, "FileLock")
    monkeypatch.delattr(density, "_compiling")
    monkeypatch.delattr(density.maps, "placeholder")
    other = oracle.small_model(2, n=7, effects=["exporter"])
    compiled = density.density(oracle.equation_of(other), oracle.priors_of(other))
    assert np.isfinite(compiled(np.zeros(len(other.terms) + len(oracle.equation_of(other).latent))).log_density)


@short
def test_a_first_fit_leaves_a_users_model_alone_and_outwaits_another_process(first_fit, monkeypatch):
    monkeypatch.setattr(density, "LONGEST_WAIT", 0.01)
    with FileLock(f"{pytensor.config.compiledir}/censar.lock"), pm.Model() as own:
        fit = oracle.small_model(3, n=6).fit("nuts", seed=1, draws=5, tune=20, chains=1)
    assert not own.named_vars and not own.coords
    assert fit.summary()["se"].min() > 0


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
    root = Path(__file__).parents[3]
    done = subprocess.run([sys.executable, "-c", code], env=flags, cwd=root, capture_output=True, text=True)
    fit = oracle.small_model(3, n=6).fit("nuts", seed=1, draws=5, tune=20, chains=1)
    assert done.stdout == f"float32 True {fit.trace['sigma'].tolist()}\n", done.stderr


def without_from_pyfunc(monkeypatch):
    monkeypatch.delattr("nutpie.compiled_pyfunc.from_pyfunc")


def without_jit_fn(monkeypatch):
    monkeypatch.setattr(density, "_compiled", {})
    monkeypatch.setattr(pytensor, "function", lambda *_, **__: object())


@pytest.mark.parametrize("remove", [without_from_pyfunc, without_jit_fn])
def test_a_missing_internal_leads_to_the_public_route(remove, monkeypatch):
    class Reached(Exception):
        pass

    def public_route(*_):
        raise Reached

    remove(monkeypatch)
    monkeypatch.setattr(nuts_chains, "PymcSampler", public_route)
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
    first, second = fit.fitted.draws.gaps, gibbs.fitted.draws.gaps
    error = np.hypot(oracle.mcse(first), oracle.mcse(second))
    assert np.abs((first.mean(axis=0) - second.mean(axis=0)) / error).max() < 4.8  # once in 1,000 runs, over 60 dyads
