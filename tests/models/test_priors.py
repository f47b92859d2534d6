"""Priors: their draws, their meaning in PyMC, and their refusals."""

import numpy as np
import pytest
from scipy import stats

import censar
from censar import Prior
from censar.models import prior_set, priors
from tests.support import oracle


def test_prior_draws_are_uniform_on_the_admissible_region():
    model, rng = oracle.small_model(1), np.random.default_rng(1)
    theta, box = (
        prior_set.draw(oracle.equation_of(model), oracle.priors_of(model), 4000, rng),
        rng.uniform(-1, 1, (8000, 3)),
    )
    dense = box[[np.linalg.eigvalsh(oracle.operator(rho, 8))[0] > 0 for rho in box]]
    assert min(np.linalg.eigvalsh(oracle.operator(rho, 8))[0] for rho in theta[:, :3]) > 0
    assert min(stats.ks_2samp(theta[:, j], dense[:, j]).pvalue for j in range(3)) > 1e-3


@pytest.mark.parametrize("family", priors._FAMILIES)
def test_each_family_means_the_same_in_scipy_and_pymc(family):
    import pymc as pm

    values = {
        "mu": 0.3,
        "sigma": 1.5,
        "lower": -1,
        "upper": 2,
        "nu": 4,
        "alpha": 2,
        "beta": 3,
        "b": 2,
        "lam": 3,
    }
    prior = Prior(family, **{name: values[name] for name in priors._FAMILIES[family][0]})
    in_pymc = pm.logp(getattr(pm, family).dist(**prior.parameters), 0.4).eval(mode="FAST_COMPILE")
    assert priors.distribution(prior).logpdf(0.4) == pytest.approx(in_pymc, rel=1e-5)


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        (lambda: {"sigm": Prior("HalfNormal", sigma=1)}, "no term 'sigm'. Did you mean 'sigma'"),
        (lambda: {"sigma": 3}, "must be a censar.Prior"),
        (lambda: {"sigma": Prior("Normal", sd=1)}, "takes mu, sigma"),
        (lambda: {"sigma": Prior("Uniform", lower=-2, upper=-1)}, "no weight to values above 0"),
        (
            lambda: {"x1": Prior("StudentT", nu=3, mu=0, sigma=1)},
            r"'gibbs' cannot honour .* of x1; it takes Normal\. Fit by 'nuts'",
        ),
        (lambda: {"sigma": Prior("Gamma", alpha=2, beta=1)}, "cannot honour .* of sigma"),
    ],
)
def test_bad_priors_are_refused(chosen, message):
    with pytest.raises(censar.InputError, match=message):
        oracle.small_model(1, priors=chosen()).fit("gibbs")
