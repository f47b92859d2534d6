"""A rho that runs far below -1 is found only if the data hold it."""

import numpy as np
import pandas as pd
import pytest

import censar
from tests.support import oracle

N = 30
EXPORTER, IMPORTER = np.nonzero(~np.eye(N, dtype=bool))


def table_of(x, y):
    return pd.DataFrame({"exporter": EXPORTER.astype(str), "importer": IMPORTER.astype(str), "x": x, "y": y})


@pytest.mark.parametrize("method", ["ep", "mcem"])
def test_a_sparse_network_names_the_effect_and_the_advice_works(method):
    rng = np.random.default_rng(2)
    x = rng.normal(size=len(EXPORTER))
    z = -2.2 + 0.5 * x + 0.7 * rng.normal(size=N)[EXPORTER] + rng.normal(size=len(x))
    table = table_of(x, 1 * (z > 0))
    with pytest.warns(censar.FitWarning, match=r"rho_importer is not identified.*\['reciprocity', 'exporter'\]"):
        assert not censar.Model("y ~ x", table, family="probit").fit(method, seed=1).converged
    assert censar.Model("y ~ x", table, family="probit", effects=["reciprocity", "exporter"]).fit("ep").converged


def test_a_true_rho_far_below_minus_one_is_still_found():
    rng = np.random.default_rng(0)
    x = rng.normal(size=len(EXPORTER))
    z = np.linalg.solve(oracle.operator([0, 0, -4], N), x + rng.normal(size=len(x)))
    fit = censar.Model("y ~ x", table_of(x, np.exp(z) * (z > -1))).fit("ep")
    row = fit.summary().loc["rho_importer"]
    assert fit.converged and row["estimate"] < -2 and row["lower"] < -4 < row["upper"]
    with pytest.warns(censar.FitWarning) as caught:
        cut_short = fit.model.fit("ep", max_iterations=2)
    assert cut_short.summary().loc["rho_importer", "estimate"] < -2
    assert "not identified" not in str(caught[0].message)
