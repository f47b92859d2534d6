"""What a release offered keeps working, and gives the same numbers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import censar
from tests.support import released

ROWS = 12  # of each column in the record, before its sum
# None now stands for "all the effects that the rows allow", and a probit needs no sigma.
NEW_DEFAULTS = {("censar.Model", "effects"), ("Model.loglik", "sigma"), ("Model.simulate", "sigma")}


def record(name):
    return json.loads((Path(__file__).parent / "released" / f"{name}.json").read_text("utf-8"))


def test_every_name_takes_its_arguments_in_their_places_with_their_defaults():
    now = released.names()
    for name, parameters in record("names").items():
        positional = [each for each, (kind, _) in parameters.items() if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(now[name])[: len(positional)] == positional, name
        for parameter, declared in parameters.items():
            assert now[name][parameter] == declared or (name, parameter) in NEW_DEFAULTS, (name, parameter)
        required = {each for each, (kind, default) in now[name].items() if "_empty" in default and "VAR" not in kind}
        assert required <= set(parameters), name


def test_every_flag_and_column_is_still_there():
    columns = released.columns()
    for now, then in ((released.flags(), record("flags")), (columns, record("columns"))):
        for owner, names in then.items():
            assert set(names) <= set(now[owner]), owner


def assert_same_tables(fit, prefix, recorded):
    for name, table in released.tables(fit).items():
        now = released.condensed(table)
        for column, values in recorded[f"{prefix} {name}"].items():
            np.testing.assert_allclose(now[column], values, rtol=1e-6, atol=1e-8, err_msg=f"{name} {column}")


@pytest.mark.parametrize("name", ["2024-mcem.nc", "2024-gibbs.nc"])
def test_a_fit_of_version_1_gives_the_same_tables(name):
    fit = censar.load(released.SAVED / "fits" / name)
    assert fit.model.prior_on == "intercept"
    assert_same_tables(fit, name, record("saved"))


@pytest.mark.parametrize(("method", "effects"), [("mcem", None), ("ep", ["exporter", "importer"])])
def test_a_seed_gives_the_same_likelihood_fit(method, effects):
    """EP has been corrected under reciprocity, so it is compared without."""
    assert_same_tables(released.demo_model(effects=effects).fit(method, seed=1), method, record("seeded"))


@pytest.mark.parametrize("method", ["gibbs", "nuts"])
def test_the_released_prior_gives_the_same_posterior(method):
    then = pd.DataFrame(record("seeded")[f"{method} summary"]).iloc[:-1]
    now = released.demo_model(prior_on="intercept").fit(method, seed=1).summary().reset_index()
    noise = np.hypot(now["mcse"], then["mcse"])
    assert len(now) == len(then) <= ROWS
    assert ((now["estimate"] - then["estimate"]).abs() / noise).max() < 4
    assert ((now["se"] - then["se"]).abs() / noise).max() < 4
