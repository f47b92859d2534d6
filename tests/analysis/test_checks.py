"""Checks of fit on a known graph, a true model and a wrong one."""

import numpy as np
import pytest

from censar.analysis import checks
from tests.support import oracle


def test_network_statistics_of_a_known_graph():
    y = np.full((4, 4), np.nan)
    y[0, 1], y[1, 0], y[1, 2], y[0, 2], y[2, 3] = 1, 2, 3, 4, 5
    family = oracle.family_of(oracle.small_model(1, n=4, censored=0.1, effects=()))
    found = checks._describe(family, y[~np.eye(4, dtype=bool)], tiny=2.5)
    # Two-step paths: 0-1-2 and 1-0-2 close, 0-2-3 and 1-2-3 do not.
    expected = {
        "density": 5 / 12,
        "reciprocity": 2 / 5,
        "transitivity": 1 / 2,
        "tiny_flows": 2,
        "flow_median": 3,
    }
    expected |= {"outdegree_sd": np.std([2, 2, 1, 0]), "indegree_sd": np.std([1, 1, 2, 1])}
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_checks_pass_the_true_model_and_fail_a_wrong_one():
    design = {"n": 25, "rho": (0.5, 0.2, 0.2)}
    right, wrong = (oracle.small_model(1, effects=e, **design).fit("gibbs", seed=1) for e in (oracle.EFFECTS, ()))
    assert right.check()["p_value"].min() > 0.01
    assert wrong.check().loc["reciprocity", "verdict"] == "predicts too low"
    held, free = (right.check(grand_mean=mean).loc["density"] for mean in ("held", "free"))
    assert free["upper"] - free["lower"] > 2 * (held["upper"] - held["lower"])
