"""Profile intervals against a general maximiser."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

from tests.support import oracle


def test_profile_interval_ends_where_the_deviance_reaches_chi_squared():
    model = oracle.small_model(2, n=12, rho=(0.1, 0.45, 0.4))
    fit = model.fit("ep")
    start, limits = fit.summary()["estimate"].to_numpy(), fit.profile(0.9).loc["rho_importer"]
    for limit in limits[["lower", "upper"]]:
        free = np.delete(start, 2) - [0, max(limit - start[2], 0), 0, 0, 0, 0]
        best = minimize(
            lambda x, r=limit: min(-model.loglik([*x[:2], r], x[2:5], x[5]), 1e5),
            free,
            method="BFGS",
            tol=1e-2,
        )
        assert 2 * (fit.loglik + best.fun) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=0.03)
