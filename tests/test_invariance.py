"""The unit, the labels, the order of the rows and an unused column change no result but the intercept."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import censar
from tests.support.models import FORMULA, example_input, read_example
from tests.support.structures import EFFECTS, KINDS

pytestmark = pytest.mark.filterwarnings("ignore::censar.FitWarning")
every_family = pytest.mark.parametrize("family", ["tobit", "probit", "hurdle"])
every_structure = pytest.mark.parametrize("kind", [*KINDS, "sums"])
few_examples = settings(max_examples=2)
seeds = st.integers(1, 2**31)
KEYS = ("exporter", "importer", "unit")
UNUSED = ("y2000", "time", "total", "flow", "weight", "x1000")


@pytest.fixture(autouse=True, scope="module")
def few_draws_for_impacts():
    """Only their estimates are compared."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("censar.analysis.impacts.affordable_draws", lambda family: 2, raising=False)
        yield


def names_of(table):
    return table["unit"] if "unit" in table else table["exporter"] + " → " + table["importer"]


@cache
def data(kind, family):
    """Return a table, and the model's arguments with a user's weights as dense matrices. "sums" are unstandardised."""
    table, arguments, matrices = example_input(
        "places" if kind == "sums" else kind, family, 14 if kind == "bipartite" else 11
    )
    own = matrices[len(matrices) - len(arguments["weights"]) :]
    if kind == "sums":
        own = own * np.random.default_rng(0).uniform(0.3, 1.2, own.shape)
    return table, arguments | {"weights": dict(zip(arguments["weights"], own, strict=True))}


def model_of(kind, family, table, /, **changed):
    """Build the model of a changed table, whose index still tells which row is which."""
    arguments = data(kind, family)[1]
    names = names_of(table.sort_index()).to_numpy()
    weights = {
        name: censar.read_weights(pd.DataFrame(W, names, names), standardise=kind != "sums")
        for name, W in arguments["weights"].items()
    }
    return censar.Model(FORMULA, read_example(table), **arguments | {"weights": weights} | changed)


def in_unit(table, factor):
    return table.assign(**{name: factor * table[name] for name in ("value", "low", "high")})


def results(fit, table):
    """Return what a user reads, with the rows in the order of the table as it first was."""
    names = names_of(table.sort_index())

    def by_row(result):
        return result.set_index(names_of(result)).reindex(names)

    summary = fit.summary()
    found = {
        "summary": summary.loc[~summary.index.str.endswith("Intercept"), ["estimate", "se"]],
        "aic": fit.aic,
        "impacts": fit.impacts(on="probability")["estimate"],
        "flags": by_row(fit.forensic()),
    }
    return found | ({"size flags": by_row(fit.size_flags())} if fit.model.family == "hurdle" else {})


@cache
def original(kind, family):
    table = data(kind, family)[0]
    return results(model_of(kind, family, table).fit("ep", seed=1), table)


def assert_same(found, expected, tolerance):
    for name in ("summary", "aic", "impacts"):
        assert_allclose(found[name], expected[name], rtol=tolerance, atol=tolerance, err_msg=name)
    if "size flags" in expected:
        assert_allclose(found["size flags"]["p_value"], expected["size flags"]["p_value"], atol=10 * tolerance)
        assert list(found["size flags"]["flagged"].eq(True)) == list(expected["size flags"]["flagged"].eq(True))


@every_family
@every_structure
@few_examples
@given(seed=seeds)
def test_the_unit_the_order_an_unused_column_and_labels_that_sort_alike_change_nothing(kind, family, seed):
    rng = np.random.default_rng(seed)
    table = in_unit(data(kind, family)[0], 10 ** rng.uniform(-9, 9)).sample(frac=1, random_state=rng)
    table = table.assign(**{key: "Île " + table[key] for key in KEYS if key in table})
    table[rng.choice(UNUSED)] = rng.integers(1990, 2020, len(table))
    found = results(model_of(kind, family, table).fit("ep", seed=1), table)
    expected = original(kind, family)
    assert_same(found, expected, tolerance=1e-3)
    bands = ["pi", "pi_lower", "pi_upper"]
    assert_allclose(found["flags"][bands], expected["flags"][bands], atol=1e-3)
    assert_array_equal(found["flags"]["flag"], expected["flags"]["flag"])


@every_family
@every_structure
@few_examples
@given(seed=seeds)
def test_labels_in_another_order_change_only_the_monte_carlo_error_of_pi(kind, family, seed):
    table = data(kind, family)[0]
    keys = [key for key in KEYS if key in table]
    labels = np.unique(table[keys])
    renamed = dict(zip(labels, np.random.default_rng(seed).permutation(labels), strict=True))
    table = table.assign(**{key: table[key].map(renamed) for key in keys})
    found = results(model_of(kind, family, table).fit("ep", seed=1), table)
    expected = original(kind, family)
    assert_same(found, expected, tolerance=2e-3)
    # A band is about four standard deviations wide, and the 1,000 draws are worth at least half as many.
    flags = expected["flags"]
    error = np.sqrt(2) * (flags["pi_upper"] - flags["pi_lower"]).to_numpy() / 4 / np.sqrt(500)
    assert_array_equal(np.abs(found["flags"]["pi"].to_numpy() - flags["pi"].to_numpy()) < 5 * error + 1e-3, True)


@pytest.mark.parametrize("method", ["mcem", "gibbs", pytest.param("nuts", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("kind", "family"), [("incomplete", "tobit"), ("sums", "tobit"), ("complete", "hurdle")])
def test_the_unit_changes_a_random_method_by_no_more_than_its_monte_carlo_error(method, kind, family):
    table = data(kind, family)[0]
    first, second = (model_of(kind, family, in_unit(table, unit)).fit(method, seed=1).summary() for unit in (1, 1e9))
    shifts = (first["estimate"] - second["estimate"]).abs() / (np.hypot(first["mcse"], second["mcse"]) + 1e-6)
    assert shifts[~shifts.index.str.endswith("Intercept")].max() < 4


def test_the_unit_changes_no_ranking_of_models():
    def ranking(unit):
        table = in_unit(data("incomplete", "hurdle")[0], unit)
        models = {
            f"{family} {len(effects)}": model_of(
                "incomplete", "hurdle", table, effects=effects, family=family, size=None
            )
            for family in ("tobit", "hurdle")
            for effects in ((), EFFECTS[:1], EFFECTS)
        }
        return censar.compare({name: model.fit("ep", seed=1) for name, model in models.items()})["aic"]

    pd.testing.assert_series_equal(ranking(1e9), ranking(1), atol=1e-3)
