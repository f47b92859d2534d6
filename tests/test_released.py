"""What a release offered keeps working, and gives the same numbers."""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import censar
from censar.runs.folder import Folder
from tests.support import released

ROWS = 12  # of each column in the record, before its sum
# None now stands for "all the effects that the rows allow", and a probit needs no sigma.
NEW_DEFAULTS = {("censar.Model", "effects"), ("Model.loglik", "sigma"), ("Model.simulate", "sigma")}
RECORDS = Path(__file__).parent / "released"  # those of the first release, and a folder for each later one
SAVED = Path(__file__).parent / "saved"
TABLES = json.loads(gzip.decompress((RECORDS / "12aa82b" / "tables.json.gz").read_bytes()))
ERRORS_ALLOWED = 7  # five standard errors of the difference between two recomputations
DRAWS, SHARE_ERRORS = 1000, 2  # of a fit, and the binomial errors that a share of them may differ by on top
every_release = pytest.mark.parametrize("release", [".", "12aa82b"], ids=["f8ba2a9", "12aa82b"])


def record(name):
    return json.loads((RECORDS / f"{name}.json").read_text("utf-8"))


def tables_of(recorded, fit):
    return {key.removeprefix(f"{fit} "): table for key, table in recorded.items() if key.startswith(f"{fit} ")}


@pytest.fixture(scope="module")
def now():
    return released.names()


@every_release
def test_every_name_takes_its_arguments_in_their_places_with_their_defaults(release, now):
    for name, parameters in record(f"{release}/names").items():
        positional = [each for each, (kind, _) in parameters.items() if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(now[name])[: len(positional)] == positional, name
        for parameter, declared in parameters.items():
            assert now[name][parameter] == declared or (name, parameter) in NEW_DEFAULTS, (name, parameter)
        required = {each for each, (kind, default) in now[name].items() if "_empty" in default and "VAR" not in kind}
        assert required <= set(parameters), name


def assert_all_there(now, then):
    for owner, names in then.items():
        assert set(names) <= set(now[owner]), owner


@every_release
def test_every_flag_is_still_there(release):
    assert_all_there(released.flags(), record(f"{release}/flags"))


@pytest.mark.filterwarnings("ignore::censar.FitWarning")
def test_every_column_of_a_runs_tables_is_still_there():
    assert_all_there(released.columns(SAVED / "run-1"), record("columns"))
    for run, then in record("12aa82b/columns").items():
        assert_all_there(released.columns(SAVED / "run-2" / run), then)


def graininess(values, what):
    """Return what the spread between a few seeds can miss, in a column whose values come from counting draws.

    A share of draws has a binomial error, and a quantile of a count moves by a whole unit or not at all.
    """
    rows = np.array(values[:-1])
    if what[1] == "flag_probability":
        return np.append(SHARE_ERRORS * np.sqrt(2 * rows * (1 - rows) / DRAWS), 0)
    is_count = (what[0] == "check") & (what[1] in ("lower", "predicted", "upper")) & (rows == rows.round())
    return np.append(is_count, is_count.sum())


def assert_within_error(now, values, errors, what):
    """Hold a column of `released.condensed` to its record: exactly, or within its Monte Carlo error if it has one."""
    errors = np.nan_to_num(errors)
    errors[:-1] = np.maximum(errors[:-1], np.sqrt(np.mean(errors[:-1] ** 2)))  # each rests on only a few seeds
    is_close = np.isclose(
        now, values, rtol=1e-6, atol=1e-8 + ERRORS_ALLOWED * errors + graininess(values, what), equal_nan=True
    )
    assert is_close.all(), (what, now, values)


def assert_as_recorded(fit, recorded):
    now = released.condensed_tables(fit)
    for table, columns in recorded.items():
        for column, then in columns.items():
            assert_within_error(now[table][column], then["values"], then["errors"], (table, column))


@pytest.mark.parametrize("name", TABLES)
def test_a_saved_fit_gives_the_same_tables(name):
    assert_as_recorded(censar.load(SAVED / name), TABLES[name])


@pytest.mark.parametrize("name", ["2024-mcem.nc", "2024-gibbs.nc"])
def test_a_fit_of_version_1_gives_the_tables_of_the_first_release(name):
    fit = censar.load(SAVED / "run-1" / "fits" / name)
    assert fit.model.prior_on == "intercept"
    first = tables_of(record("saved"), name)
    later = TABLES[f"run-1/fits/{name}"]
    recorded = {
        table: {column: later[table][column] | {"values": values} for column, values in columns.items()}
        for table, columns in first.items()
    }
    assert_as_recorded(fit, recorded)


def test_the_monte_carlo_errors_are_too_small_to_hide_a_wrong_lag():
    """A fit of version 2 must keep the lag 0 for its rows without neighbours."""
    name = next(name for name in TABLES if "tobit-incomplete" in name)
    fit = censar.load(SAVED / name)
    specification = fit.fitted.specification
    padded = replace(specification, family=replace(specification.family, fixed_padding=None))
    with pytest.raises(AssertionError):
        assert_as_recorded(censar.Fit(fit.model, replace(fit.fitted, specification=padded)), TABLES[name])


@pytest.mark.parametrize("run", sorted(path.name for path in (SAVED / "run-2").iterdir()))
def test_every_fit_of_a_folder_of_version_2_opens_and_matches_its_record(run):
    folder = Folder(SAVED / "run-2" / run)
    fits = folder.fits(folder.present())
    assert list(fits) == list(folder.record.fingerprints)
    assert {fit.model.family for fit in fits.values()} == {folder.record.about["family"]}


@pytest.mark.parametrize(("method", "effects"), [("mcem", None), ("ep", ["exporter", "importer"])])
def test_a_seed_gives_the_same_likelihood_fit(method, effects):
    """EP has been corrected under reciprocity, so it is compared without. MCEM's path is not compared."""
    model = released.demo_model(effects=effects)
    now, *others = (released.condensed_tables(model.fit(method, seed=seed)) for seed in range(1, 7))
    for table, columns in tables_of(record("seeded"), method).items():
        for column, values in columns.items() if (method, table) != ("mcem", "trace") else ():
            errors = np.std([other[table][column] for other in others], axis=0)
            assert_within_error(now[table][column], values, errors, (table, column))


@pytest.mark.parametrize("method", ["gibbs", "nuts"])
def test_the_released_prior_gives_the_same_posterior(method):
    then = pd.DataFrame(record("seeded")[f"{method} summary"]).iloc[:-1]
    now = released.demo_model(prior_on="intercept").fit(method, seed=1).summary().reset_index()
    noise = np.hypot(now["mcse"], then["mcse"])
    assert len(now) == len(then) <= ROWS
    assert ((now["estimate"] - then["estimate"]).abs() / noise).max() < 4
    assert ((now["se"] - then["se"]).abs() / noise).max() < 4
