"""Impacts by term and by variable, against finite differences of predictions by dense algebra."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from typer.testing import CliRunner

import censar
from censar.cli import application
from censar.report.sections.estimates import impacts_table
from tests.support.hurdles import two_part_fit
from tests.support.models import CASES
from tests.support.structures import EFFECTS, operator, random_structure, standardise

pytestmark = pytest.mark.filterwarnings("ignore::censar.FitWarning")
FORMULA = "value ~ log(size) + age + I(age**2) + age:port + region + region:log(size)"
SIZE_FORMULA = "log(size) + region"
STEP = 1e-4
NODES, NODE_WEIGHTS = np.polynomial.legendre.leggauss(50)
REACH = 10  # standard deviations, over which an expectation is integrated


def columns(table):
    """Return the terms of both formulas by name, written out by hand."""
    terms = {"Intercept": 1.0 + 0 * table["age"], "log(size)": np.log(table["size"]), "age": table["age"]}
    terms |= {"I(age ** 2)": table["age"] ** 2, "age:port": table["age"] * table["port"]}
    for region in ("north", "south"):
        terms[f"region[T.{region}]"] = 1.0 * (table["region"] == region)
        terms[f"region[T.{region}]:log(size)"] = terms[f"region[T.{region}]"] * terms["log(size)"]
    return pd.DataFrame(terms)


class Dense:
    """A fit with its predictions at the estimate, from the definitions."""

    def __init__(self, kind, family, transform):
        rng = np.random.default_rng(2)
        structure, self.weights = random_structure(kind, rng, n=11 if kind == "places" else 13, density=0.8)
        rows = structure.rows
        table = pd.DataFrame(rows.columns).assign(size=rng.lognormal(3, 1, rows.size), age=rng.normal(0, 1, rows.size))
        table = table.assign(
            port=rng.integers(0, 2, rows.size), region=rng.choice(["east", "north", "south"], rows.size)
        )
        mean = columns(table).to_numpy() @ [0.3, 0.3, 0.4, -0.2, 0.3, 0.3, -0.1, -0.4, 0.1]
        z = np.linalg.solve(operator(np.full(len(self.weights), 0.15), self.weights), mean + rng.normal(size=rows.size))
        to_units = np.exp if transform == "log" else np.asarray
        self.low, self.high = np.quantile(z, [0.35, 0.9])
        self.table = table.assign(value=np.where(z > self.low, to_units(z), 0))
        self.present = z > self.low
        self.family, self.to_units = family, to_units

        arguments = {"family": family, "transform": transform, "threshold": float(to_units(self.low))}
        arguments |= {"tobit": {"upper": float(to_units(self.high))}, "hurdle": {"size": SIZE_FORMULA}}.get(family, {})
        own = zip(structure.effects, self.weights, strict=True)
        frames = {name: pd.DataFrame(W, rows.names, rows.names) for name, W in own if name not in EFFECTS}
        weights = {name: censar.read_weights(frame) for name, frame in frames.items()}
        reading = {"absent": "impossible"} if rows.are_pairs else {"unit": "unit"}
        panel = censar.read_flows(self.table, value_column="value", **reading)
        self.fit = censar.Model(FORMULA, panel, weights=weights, **arguments).fit("ep", seed=1)
        self.theta = self.fit.summary()["estimate"]
        seen = np.minimum(z, self.high) if family == "tobit" else z
        self.level = seen[self.present].mean() if transform == "log" else 0

    def reduced_form(self, prefix):
        """Return S, the padding's share of the mean, and beta. For the sizes, only flows on record are neighbours."""
        rho = self.theta[[f"{prefix}rho_{effect}" for effect in self.fit.model.effects]].to_numpy()
        weights = np.array([standardise(W * self.present) for W in self.weights]) if prefix else self.weights
        has_units = bool(prefix) or self.family == "tobit"
        padding = has_units * self.level * rho @ (1 - weights.sum(axis=2))
        beta = self.theta.reindex(prefix + columns(self.table).columns, fill_value=0).to_numpy()
        return np.linalg.inv(operator(rho, weights)), padding, beta

    def marginal(self, X, prefix=""):
        """Return the mean and sd of z, for designs on any leading axes."""
        S, padding, beta = self.reduced_form(prefix)
        return (X @ beta + padding) @ S.T, self.theta.get(prefix + "sigma", 1) * np.linalg.norm(S, axis=1)

    def integral(self, mean, sd, low, high):
        low, high = np.maximum(low, mean - REACH * sd), np.minimum(high, mean + REACH * sd)
        z = (low + high) / 2 + np.multiply.outer(NODES, (high - low) / 2)
        density = np.exp(-(((z - mean) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))
        return np.tensordot(NODE_WEIGHTS, self.to_units(z) * density, 1) * (high - low) / 2

    def prediction(self, X, on):
        mean, sd = self.marginal(X)
        probability = ndtr((mean - (self.low if self.family == "tobit" else 0)) / sd)
        if on == "size":
            return np.where(self.present, self.marginal(X, "size_")[0], np.nan)
        if on != "response":
            return mean if on == "latent" else probability
        if self.family == "hurdle":
            return probability * self.integral(*self.marginal(X, "size_"), -np.inf, np.inf)
        return self.integral(mean, sd, self.low, self.high) + self.to_units(self.high) * ndtr((mean - self.high) / sd)

    def difference(self, before, after, on):
        """Return the direct, indirect and total change of the prediction, from one design to another."""
        X = columns(self.table).to_numpy()
        before, after = before.to_numpy(), after.to_numpy()
        total = np.nanmean(self.prediction(after, on) - self.prediction(before, on))
        one_row = np.eye(len(X), dtype=bool)[:, :, None]  # a design for each row, in which it alone changes
        by_design = self.prediction(np.where(one_row, after, X), on) - self.prediction(np.where(one_row, before, X), on)
        own = by_design.diagonal()
        return np.array([np.nanmean(own), total - np.nanmean(own), total])

    def by_variable(self, name, on):
        table = self.table
        if name in ("size", "age"):
            before, after = (columns(table.assign(**{name: table[name] + step})) for step in (-STEP, STEP))
            return self.difference(before, after, on) / (2 * STEP)
        values = [{"port": 0}, {"port": 1}] if name == "port" else [{"region": "east"}, {"region": name[9:-1]}]
        return self.difference(*(columns(table.assign(**each)) for each in values), on)


dense = cache(Dense)
MODELS = [
    ("complete", "tobit", "log"),
    ("incomplete", "tobit", "identity"),
    ("places", "tobit", "log"),
    ("incomplete", "probit", "log"),
    ("places", "probit", "log"),
    ("complete", "hurdle", "log"),
    ("places", "hurdle", "identity"),
]
VARIABLES = ["size", "age", "region[T.north]", "region[T.south]", "port"]


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    """Only the estimates are compared, so the intervals may be rough."""
    monkeypatch.setattr("censar.analysis.impacts.affordable_draws", lambda family: 40, raising=False)


@pytest.mark.parametrize("model", MODELS, ids="-".join)
def test_impacts_by_variable_are_differences_of_dense_predictions(model):
    case = dense(*model)
    for on in ("latent", "probability", "response")[: 2 if case.family == "probit" else 3]:
        table = case.fit.impacts(on=on, by="variable")
        expected = {name: case.by_variable(name, on) for name in VARIABLES}
        if (on, case.family) == ("latent", "hurdle"):
            expected |= {f"size_{name}": case.by_variable(name, "size") for name in (VARIABLES[0], *VARIABLES[2:4])}
        assert table.index.names == ["variable", "impact"]
        assert set(table.index.unique("variable")) == set(expected)
        for name, values in expected.items():
            assert_allclose(table.loc[name, "estimate"], values, rtol=1e-4, atol=1e-6, err_msg=f"{name} on {on}")


@pytest.mark.parametrize("model", MODELS, ids="-".join)
def test_impacts_by_term_move_one_column_alone(model):
    case = dense(*model)
    X = columns(case.table)
    before, after = (X.assign(**{"log(size)": X["log(size)"] + step}) for step in (-STEP, STEP))
    for on in ("latent", "probability", "response")[: 2 if case.family == "probit" else 3]:
        found = case.fit.impacts(on=on).loc["log(size)", "estimate"]
        assert_allclose(found, case.difference(before, after, on) / (2 * STEP), rtol=1e-5, atol=1e-8, err_msg=on)


def probit(case, file, formula):
    return censar.Model(formula, CASES / case / file, unit="id", family="probit").fit("ep", seed=1)


def test_a_variable_in_two_terms_has_one_impact_and_the_table_by_term_says_so():
    fit = probit("impacts-square", "people.csv", "works ~ age + I(age**2)")
    total = fit.impacts(on="probability", by="variable").loc["age", "total"]
    assert total["estimate"] == pytest.approx(0.0001, abs=5e-5)
    assert total["lower"] < 0 < total["upper"]
    with pytest.warns(censar.FitWarning, match="More than one term holds 'age'.*by=\"variable\""):
        assert "'age'" in fit.impacts().attrs["notes"][0]


@pytest.mark.parametrize("terms", ["poly(age, 2)", "bs(age, df=4)"])
def test_a_term_of_several_columns_is_differentiated_whole(terms):
    fit = probit("impacts-square", "people.csv", f"works ~ {terms}")
    people = pd.read_csv(CASES / "impacts-square" / "people.csv")
    assert abs(fit.impacts(on="probability", by="variable").loc[("age", "total"), "estimate"]) < 0.3 / np.ptp(
        people["age"]
    )
    assert "'age'" in fit.impacts().attrs["notes"][0]


@pytest.mark.parametrize(
    ("terms", "name", "sign"),
    [("site", "site[T.port]", 1), ("0 + site", "site[port]", 1), ("C(site, contr.treatment('port'))", None, -1)],
)
def test_a_categorys_impact_is_the_difference_of_its_shares(terms, name, sign):
    fit = probit("impacts-factor", "firms.csv", f"exports ~ {terms}")
    shares = pd.read_csv(CASES / "impacts-factor" / "firms.csv").groupby("site")["exports"].mean()
    table = fit.impacts(on="probability", by="variable")
    assert list(table.index.unique("variable")) == [name or fit.model.terms[1]]
    assert table["estimate"].iloc[-1] == pytest.approx(sign * (shares["port"] - shares["inland"]), abs=1e-4)
    with pytest.warns(censar.FitWarning, match="0/1 column is a derivative"):
        fit.impacts(on="probability")


def test_a_jump_is_left_out_of_a_derivative_with_a_warning():
    """The ages are whole numbers, so many rows lie right on the jump."""
    both = probit("impacts-square", "people.csv", "works ~ age + I(1 * (age > 40))")
    with pytest.warns(censar.FitWarning, match="leaves out the jumps of"):
        found = both.impacts(by="variable").loc[("age", "total"), "estimate"]
    assert found == pytest.approx(both.summary().loc["age", "estimate"], rel=1e-6)
    assert probit("impacts-square", "people.csv", "works ~ I(age > 40)").impacts(by="variable").isna().all(axis=None)


def test_plain_terms_raise_no_caution_and_agree_by_term_and_by_variable():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for on in ("latent", "probability", "response"):
            by_term, by_variable = (two_part_fit().impacts(on=on, by=by) for by in ("term", "variable"))
            assert_allclose(by_variable["estimate"], by_term["estimate"], rtol=1e-5)


def test_a_hurdle_has_its_probits_impacts_with_intervals_around_them():
    table = two_part_fit().impacts(on="probability")
    assert_allclose(table, two_part_fit("probit").impacts(on="probability"))
    assert list(table.index.unique("term")) == ["x1", "x2"]
    assert table["estimate"].between(table["lower"], table["upper"], "neither").all()


def test_what_has_no_impacts_is_refused_by_name():
    with pytest.raises(censar.InputError, match="probability"):
        two_part_fit().impacts(on="odds")
    with pytest.raises(censar.InputError, match="'variable'"):
        two_part_fit().impacts(by="column")
    with pytest.raises(censar.InputError, match="probit has no sizes"):
        two_part_fit("probit").impacts(on="response")


def test_a_loaded_fit_needs_its_formula_for_impacts_by_variable(tmp_path):
    fit = dense("places", "hurdle", "identity").fit
    fit.save(tmp_path / "fit.nc")
    loaded = censar.load(tmp_path / "fit.nc")
    with pytest.raises(censar.InputError, match=r"never run.*impacts\(\.\.\., formula="):
        loaded.impacts(by="variable")
    assert loaded.impacts(by="variable", formula=FORMULA, size=SIZE_FORMULA).equals(fit.impacts(by="variable"))
    assert loaded.impacts().attrs == fit.impacts().attrs


def test_the_papers_tobit_is_told_that_it_expects_far_too_much(shared):
    paper = censar.data.paper
    panel = paper.load_paper(shared / "data" / "paper" / paper.FILE)
    fit = censar.Model(paper.FORMULA, panel, year=2014).fit("ep", seed=1)
    with pytest.warns(censar.FitWarning, match=r"expects a mean flow of \S+e\+\d+ times"):
        fit.impacts(on="response")


def test_the_command_reports_impacts_by_variable_also_from_saved_fits(tmp_path):
    people = CASES / "impacts-square" / "people.csv"
    command = ["fit", str(people), "--unit", "id", "--formula", "works ~ age + I(age**2)", "--family", "probit"]
    command += ["--method", "ep", "--jobs", "1", "--no-report", "--out", str(tmp_path)]
    assert "More than one term holds 'age'" in " ".join(CliRunner().invoke(application(), command).output.split())
    assert "More than one term" not in CliRunner().invoke(application(), [*command, "--by", "variable"]).output
    table = pd.read_csv(tmp_path / "impacts.csv").set_index(["variable", "impact", "on"])
    assert table.loc[("age", "total", "probability"), "estimate"] == pytest.approx(0.0001, abs=5e-5)


def test_a_run_adds_the_scale_that_is_asked_for_and_its_page_shows_it():
    case = dense("places", "tobit", "log")
    run = {"methods": "ep", "unit": "unit", "jobs": 1, "progress": False, "by": "variable", "on": "response"}
    results = censar.fit_panel("value ~ age", case.table, **run)
    assert list(results.impacts["on"].unique()) == ["latent", "response"]
    assert impacts_table(results, "response").title.startswith("Impacts on the expected flow")
    with pytest.raises(censar.InputError, match="probit has no sizes"):
        censar.fit_panel("value ~ age", case.table, family="probit", **run)
