"""Other ways to do part of the job, with dense or sparse N x N matrices."""

import contextlib
import io
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from censar.models.equation import Equation

RHO = (0.04, 0.47, 0.44)
WIDE = 20.0  # the sd of a user's priors


def weights(n: int) -> list[Any]:
    """Return W1, W2 and W3 as sparse matrices."""
    i, j = np.nonzero(~np.eye(n, dtype=bool))
    exporter, importer = (sparse.csr_array((np.ones(len(i)), (np.arange(len(i)), side))) for side in (i, j))
    same = sparse.eye_array(len(i))
    reverse = (exporter @ importer.T).multiply(importer @ exporter.T)
    return [reverse, (exporter @ exporter.T - same) / (n - 2), (importer @ importer.T - same) / (n - 2)]


def spreg_fit(equation: Equation) -> Callable[[], Any]:
    """Return spreg's ML_Lag by LU, its fastest method here, with the exporter matrix and nothing censored."""
    import libpysal
    import spreg

    matrix = sparse.csr_matrix(weights(equation.structure.rows.n)[1])
    matrix.eliminate_zeros()
    w = libpysal.weights.WSP(matrix).to_W(silence_warnings=True)

    def fit() -> Any:
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            return spreg.ML_Lag(equation.filled[:, None], equation.X[:, 1:], w, method="LU")

    return fit


def eigenvalue_logdet(n: int) -> Callable[[], float]:
    """Return the paper's log-determinant, with the benefit of the symmetric solver."""
    A = np.eye(n * (n - 1)) - sum(rho * W for rho, W in zip(RHO, weights(n), strict=True)).toarray()
    return lambda: np.log(np.linalg.eigvalsh(A)).sum()


def dense_pymc_gradient(equation: Equation) -> Callable[[], Any]:
    """Return one gradient of the PyMC model written the obvious way."""
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model() as model:
        rho = pm.Uniform("rho", -1, 1, shape=3, initval=np.array(RHO))
        beta, sigma = pm.Normal("beta", 0, 10, shape=len(equation.terms)), pm.HalfNormal("sigma", 10)
        gap = pm.HalfFlat("gap", shape=len(equation.latent))
        z = pt.as_tensor(equation.filled)[equation.latent].inc(-gap)
        dense = [pm.Data(f"W{k}", W.toarray()) for k, W in enumerate(weights(equation.structure.rows.n))]
        A = pt.eye(equation.size) - rho[0] * dense[0] - rho[1] * dense[1] - rho[2] * dense[2]
        pm.Potential("log_det_A", pt.linalg.slogdet(A)[1])
        pm.Potential("residuals", pm.logp(pm.Normal.dist(equation.X @ beta, sigma), A @ z).sum())
    gradient, point = model.compile_dlogp(mode="NUMBA"), model.initial_point()
    if not np.isfinite(gradient(point)).all():  # this call also compiles
        raise RuntimeError("The dense gradient is not finite, so its time means nothing.")
    return lambda: gradient(point)


def users_tobit(equation: Equation, country_effects: bool) -> float:
    """Return the smallest ESS per CPU second of a user's own censored regression, which has no network effect."""
    import nutpie
    import pymc as pm

    from censar.inference.sample.diagnostics import diagnose

    rows = equation.structure.rows
    slopes = equation.X[:, 1:]
    with pm.Model() as model:
        beta = pm.Normal("beta", 0, WIDE, shape=slopes.shape[1])
        sd = pm.HalfNormal("sd", WIDE, shape=1 + 2 * country_effects)
        mean = pm.Normal("intercept", 0, WIDE) + ((slopes - slopes.mean(axis=0)) / slopes.std(axis=0)) @ beta
        for side, end in enumerate(rows.ends if country_effects else ()):
            mean += sd[side] * pm.Normal(f"effects_{side}", shape=rows.n)[end]
        pm.Censored(
            "y", pm.Normal.dist(mean, sd[-1]), lower=equation.typical_bound, upper=None, observed=equation.filled
        )
    compiled = nutpie.compile_pymc_model(model)
    started = time.process_time()
    posterior = nutpie.sample(compiled, chains=2, cores=1, seed=1, progress_bar=False)["posterior"]
    seconds = time.process_time() - started
    return diagnose(np.dstack([posterior[name].values for name in ("intercept", "beta", "sd")]))[0].min() / seconds
