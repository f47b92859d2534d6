"""A hurdle's formula in two parts, as R's pscl takes it, is answered with the same model in censar's words."""

import re

import numpy as np
import pandas as pd
import pytest

import censar

RNG = np.random.default_rng(0)
HOMES = pd.DataFrame({"id": range(80), "x": RNG.normal(size=80), "km": RNG.integers(1, 7, 80)})
HOMES["spend"] = RNG.lognormal(size=80) * (RNG.random(80) < 0.6)
EITHER = "I((x > 0) | (km > 3))"


@pytest.mark.parametrize(("sizes", "zeros"), [("x", "km"), ("x", "1"), (EITHER, "log(km)")])
def test_the_advice_gives_each_part_its_own_terms(sizes, zeros):
    with pytest.raises(censar.InputError, match="size=") as refusal:
        censar.Model(f"spend ~ {sizes} | {zeros}", HOMES, unit="id", family="hurdle")
    formula, size = re.search(r"write '(.*)' with size=\"(.*)\"", str(refusal.value)).groups()
    terms = censar.Model(formula, HOMES, unit="id", family="hurdle", size=size).terms
    assert [term for term in terms if "Intercept" not in term] == [zeros] * (zeros != "1") + [
        f"size_{sizes}",
        "size_sigma",
    ]


def test_a_bar_inside_a_term_is_no_second_part():
    assert EITHER in censar.Model(f"spend ~ {EITHER}", HOMES, unit="id", family="hurdle").terms


def test_a_tobit_is_still_told_of_fixed_effects():
    with pytest.raises(censar.InputError, match=r"fixed effects, add the terms C\(km\)"):
        censar.Model("spend ~ x | km", HOMES, unit="id")
