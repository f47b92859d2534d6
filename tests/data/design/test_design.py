"""From formula and table to arrays: thresholds, terms, refusals and separation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from censar import InputError
from censar.data import read_flows
from censar.models.separation import separated_terms
from tests.support.designs import design_of, new_covariates


def table(seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame([(a, b) for a in "ABCDEF" for b in "ABCDEF" if a != b], columns=["exporter", "importer"])
    value = np.where(np.arange(30) % 3 == 0, 0, rng.lognormal(3, 1, 30))
    return frame.assign(value=value, x=rng.uniform(1, 9, 30), z=rng.normal(size=30), region=["NA", "EU"] * 15)


DATA = table()
ZERO = (DATA.value == 0).to_numpy()


def equation(formula="value ~ x", data=DATA, **settings):
    return design_of(formula, data, **settings).family.existence


def flows(data=DATA, **settings):
    return design_of("value ~ x", data, **settings).family.flows


def test_the_papers_rule_keeps_the_smallest_flow():
    design = design_of("value ~ log(x) + z", DATA.sample(frac=1, random_state=1), effects=["importer", "exporter"])
    built = design.family.existence
    seen = design.family.flows
    assert (seen.rows.labels, built.terms) == (tuple("ABCDEF"), ("Intercept", "log(x)", "z"))
    assert built.effects == ("importer", "exporter")
    assert_array_equal(seen.censored, ZERO)
    assert_array_equal(seen.y[~ZERO], np.log(DATA.value[~ZERO]))
    assert set(seen.threshold) == {np.nanmin(seen.y)}
    assert_array_equal(built.X, np.column_stack([np.ones(30), np.log(DATA.x), DATA.z]))
    pd.testing.assert_frame_equal(design.columns, DATA[["x", "z"]])


def test_a_threshold_censors_values_at_or_below_it():
    limit = DATA.value.sort_values().iloc[14]
    built = flows(threshold=limit)
    assert built.censored.sum() == 15 and set(built.threshold) == {np.log(limit)}


def test_identity_takes_negative_values():
    data = DATA.assign(value=DATA.z)
    assert_array_equal(flows(data=data, transform="identity", threshold=-np.inf).y, DATA.z)
    built = flows(data=data, transform="identity", threshold=-0.5)
    assert_array_equal(built.censored, DATA.z <= -0.5)
    assert set(built.threshold) == {-0.5}


def test_unknown_flows_are_not_censored():
    built = flows(data=read_flows(DATA.assign(value=DATA.value.mask(DATA.index < 2)), missing="unknown"))
    assert np.flatnonzero(built.unknown).tolist() == [0, 1] and built.censored.sum() == 9


def test_a_year_is_chosen():
    both = pd.concat([DATA.assign(year=2000.0), table(1).assign(year=2001.0)])
    built = design_of("value ~ x", both, year=np.int64(2001)).family
    assert built.flows.year == 2001 and type(built.flows.year) is int
    assert_array_equal(built.existence.X[:, 1], table(1).x)


@pytest.mark.parametrize(
    ("right", "term", "expected"),
    [
        ("log1p(x)", "log1p(x)", np.log1p(DATA.x)),
        ("sqrt(abs(z))", "sqrt(abs(z))", np.sqrt(abs(DATA.z))),
        ("np.maximum(z, 0)", "np.maximum(z, 0)", np.maximum(DATA.z, 0)),
        ("exp(z) - 1", "exp(z)", np.exp(DATA.z)),
        ("log(X)", "log(X)", np.log(DATA.x)),
        ("region", "region[T.NA]", DATA.region == "NA"),
        ("C(region, Treatment('NA'))", "C(region, Treatment('NA'))[T.EU]", DATA.region == "EU"),
        ("C(code)", "C(code)[T.7]", DATA.index % 2),
        ("ordered", "ordered[T.EU]", DATA.region == "EU"),
        ("I(exporter == 'B')", "I(exporter == 'B')", DATA.exporter == "B"),
        ("I((x > 4).astype(int))", "I((x > 4).astype(int))", DATA.x > 4),
        ("C(importer)", "C(importer)[T.F]", DATA.importer == "F"),
        ("log(`real gdp`)", "log(`real gdp`)", np.log(DATA.x * 1e13)),
        ("Q('real gdp') + z", "z", DATA.z),
        ("scale", "scale", DATA.z),
        ("log(lag)", "log(lag)", np.log(DATA.x)),
        ("I(sigma)", "I(sigma)", DATA.z),
        ("I(count + flag)", "I(count + flag)", DATA.index + ZERO),
        ("1", "Intercept", np.ones(30)),
    ],
)
def test_terms(right, term, expected):
    data = DATA.assign(code=5 + 2 * (DATA.index % 2), scale=DATA.z, lag=DATA.x, sigma=DATA.z)
    data = data.assign(ordered=pd.Categorical(DATA.region, ["unused", "NA", "EU"]), **{"real gdp": DATA.x * 1e13})
    data = data.assign(count=pd.array(DATA.index, "Int64"), flag=pd.array(ZERO, "boolean"))
    built = equation(f"value ~ {right}", data, effects=())
    assert built.terms[-1] == term
    assert_allclose(built.X[:, -1], np.asarray(expected, dtype=float))


def test_a_faulty_column_harms_only_the_formula_that_uses_it():
    panel = read_flows(DATA.assign(code=["1", "2", "X"] * 10))
    assert equation(data=panel).terms == ("Intercept", "x")
    assert equation("value ~ C(code)", panel).terms[1:] == ("C(code)[T.2]", "C(code)[T.X]")
    with pytest.raises(InputError, match=r"column 'code', row 2.*'X' is not a number.*C\(code\)"):
        equation("value ~ code", panel)


YEARS = pd.concat([DATA.assign(year=2000), DATA.assign(year=2001)])
NODES = pd.DataFrame({"country": list("ABCDEF"), "year": 2000, "gdp": [1, 2, 0, 4, 5, 6]})
SYMMETRIC = DATA.assign(value=DATA.exporter.map(ord) * DATA.importer.map(ord))
REFUSALS = [
    ("value ~ log(zz)", DATA, {}, r"no column 'zz'. Did you mean 'z'"),
    ("value ~ ZERO", DATA, {}, r"no column 'ZERO'"),  # a variable of this module
    ("valeu ~ x", DATA, {}, r"no column 'valeu'. Did you mean 'value'"),
    ("z ~ x", read_flows(DATA), {}, r"left side is 'z'.*--value-column z"),
    ("log(value) ~ x", DATA, {}, r"left side.*takes the logarithm itself"),
    ("x + z", DATA, {}, r"needs the flows, one ~ and the terms"),
    ("value ~ log(x", DATA, {}, r"cannot be read"),
    ("value ~ ln(x)", DATA, {}, r"calls 'ln', which is no function"),
    ("value ~ lag(x)", DATA, {}, r"would shift rows, not years.*add_lag"),
    ("value ~ log1p(value)", DATA, {}, r"'value' is on both sides"),
    ("value ~ log(region)", DATA, {}, r"'region' holds text"),
    ("value ~ 0", DATA, {}, r"no terms"),
    ("value ~ sigma", DATA.assign(sigma=DATA.x), {}, r"'sigma' has the name of one of.*I\(sigma\)"),
    ("value ~ rho_exporter", DATA.assign(rho_exporter=DATA.x), {}, r"'rho_exporter' has the name"),
    ("value ~ Intercept", DATA.assign(Intercept=DATA.x), {}, r"'Intercept' has the name"),
    (
        "value ~ x",
        DATA.assign(x=DATA.x.mask(DATA.index == 1)),
        {},
        r"'x' is missing for 'A' to 'C'.*row 1.*--complete",
    ),
    ("value ~ x", DATA[~ZERO], {}, r"'A' to 'B' and 9 more pairs.*no row.*--pairs"),
    ("value ~ x", DATA.assign(x=DATA.x.map("{:.1f} km".format)), {}, r"column 'x'.* km' is not a number"),
    ("value ~ region", DATA.assign(region=["eu", "EU", "NA"] * 10), {}, r"'eu', 'EU' differ only in case"),
    ("value ~ C(x)", DATA, {}, r"'x' has 30 categories"),
    ("value ~ gdp", read_flows(YEARS, NODES), {"year": 2000}, r"'gdp_exporter' or 'gdp_importer'"),
    (
        "value ~ log(gdp_importer)",
        read_flows(YEARS, NODES),
        {"year": 2000},
        r"in 2000 for 'C'.*'gdp', row 2.*log of zero",
    ),
    (
        "value ~ gdp_importer",
        read_flows(YEARS, NODES),
        {"year": 2001},
        r"nothing for 'gdp' in 2001.*--years 2000",
    ),
    (
        "value ~ gdp_importer",
        read_flows(YEARS, pd.concat([NODES, NODES.assign(year=2001).replace("C", "Sea")])),
        {"year": 2001},
        r"in 2001 for 'C'.*'Sea'.*--rename",
    ),
    ("value ~ x + one", DATA.assign(one=3), {}, r"'one' is constant"),
    ("value ~ region", DATA.assign(region="EU"), {}, r"'region' is constant"),
    (
        "value ~ x + z + w + log(x)",
        DATA.assign(w=1e13 * DATA.x - 1e12 * DATA.z),
        {},
        r"terms 'x', 'z', 'w' are collinear",
    ),
    ("value ~ x", DATA.assign(value=0), {}, r"all flows are zero"),
    ("value ~ x", DATA, {"threshold": 1e9}, r"at or below the threshold \(--threshold\) of 1e\+09"),
    (
        "value ~ x",
        DATA.assign(value=DATA.value * (DATA.index < 5)),
        {},
        r"only 3 positive flows.*6 parameters",
    ),
    ("value ~ x", DATA.assign(value=~ZERO), {}, r"same size.*indicator"),
    ("value ~ x", SYMMETRIC, {}, r"equals its reverse"),
    (
        "value ~ x",
        DATA.assign(value=DATA.value.mask(ZERO)),
        {},
        r'missing="zero".*"unknown"',
    ),
    ("value ~ x", DATA.assign(value=DATA.z), {}, r"row \d+.*is negative"),
    (
        "value ~ x",
        read_flows(DATA.assign(value=DATA.z), allow_negative=True),
        {},
        r"negative and has no logarithm.*row",
    ),
    ("value ~ x", DATA, {"threshold": -np.inf}, r"is zero and has no logarithm"),
    ("value ~ 1", DATA[~ZERO], {"transform": "identity", "threshold": -np.inf}, r"measured zeros.*--absent"),
    ("value ~ x", DATA, {"transform": "identity"}, r"needs a threshold \(--threshold\)"),
    ("value ~ x", DATA, {"threshold": 0}, r"must be positive"),
    ("value ~ x", DATA, {"threshold": np.nan}, r"must be a number"),
    ("value ~ x", DATA, {"transform": "Log"}, r"Did you mean 'log'"),
    ("value ~ x", DATA, {"effects": ["exporters"]}, r"--effects.*Did you mean 'exporter'"),
    ("value ~ x", DATA, {"effects": ["exporter"] * 2}, r"more than once"),
    ("value ~ x", YEARS, {}, r"years 2000-2001. Choose one"),
    ("value ~ x", YEARS, {"year": 1999}, r"no year 1999; they hold 2000-2001"),
    ("value ~ x", DATA, {"year": 1999}, r"have no year"),
    ("value ~ x", YEARS.iloc[:32], {"year": 2001}, r"absent"),
    ("value ~ 1", YEARS[YEARS.value > 0].iloc[:22], {"year": 2001}, r"only 3 countries in 2001"),
    ("value ~ x", "flows.csv", {}, r"Panel or a DataFrame.*, not str.*read_flows"),
]


@pytest.mark.parametrize(("formula", "data", "settings", "message"), REFUSALS, ids=[c[3][:40] for c in REFUSALS])
def test_refusals_name_the_cause(formula, data, settings, message):
    with pytest.raises(InputError, match=message):
        design_of(formula, data, **settings)


def test_new_data_get_the_centres_and_levels_of_the_fit():
    formula = "value ~ center(x) + region"
    design, new = design_of(formula, DATA), table(1).drop(columns="value").assign(region="EU")
    X, terms, _ = new_covariates(formula, design, new.iloc[::-1])
    assert terms == design.family.existence.terms
    assert_allclose(X, np.column_stack([np.ones(30), new.x - DATA.x.mean(), np.zeros(30)]))
    with pytest.raises(InputError, match=r"'region' has 'AS', which the fit never saw"):
        new_covariates(formula, design, new.assign(region="AS"))
    with pytest.raises(InputError, match=r"'x' is missing for 'A' to 'B'"):
        new_covariates(formula, design, new.assign(x=new.x.iloc[1:]))


@pytest.mark.parametrize("right", ["poly(x, 2)", "bs(x, df=4)", "scale(z):region"])
def test_the_data_of_the_fit_give_its_design_again(right):
    design = design_of(f"value ~ {right}", DATA)
    assert_allclose(new_covariates(f"value ~ {right}", design, read_flows(DATA)).X, design.family.existence.X)


def test_new_data_with_other_category_order_or_numeric_codes():
    data = DATA.assign(region=pd.Categorical(DATA.region, ["NA", "EU"]), code=DATA.index % 3)
    design = design_of("value ~ region + C(code)", data)
    X, terms, _ = new_covariates("value ~ region + C(code)", design, data.assign(region=DATA.region))
    assert terms == design.family.existence.terms
    assert_array_equal(X, design.family.existence.X)


ON_TWO_ZEROS = DATA.index.isin([0, 3]) * 1.0
SEPARATION = {
    "none": (DATA.z, ()),
    "a dummy that is 1 only on zeros": (ON_TWO_ZEROS, ("d",)),
    "on a wild scale": (-1e13 * ON_TWO_ZEROS, ("d",)),
    "a dummy that is 0 only on zeros": (1 - ON_TWO_ZEROS, ("Intercept", "d")),
    "a combination": (DATA.x + ON_TWO_ZEROS, ("x", "d")),
    "zeros on both sides bound it": ((DATA.index == 0) * 1.0 - (DATA.index == 3), ()),
    "one reported flow bounds it": (ON_TWO_ZEROS + (DATA.index == 1), ()),
}


@pytest.mark.parametrize(("column", "terms"), SEPARATION.values(), ids=SEPARATION)
def test_separation(column, terms):
    assert separated_terms(equation("value ~ x + d", DATA.assign(d=column))) == terms


def test_separation_names_only_the_unbounded_of_several_terms():
    data = DATA.assign(bounded=(DATA.index == 0) * 1.0 - (DATA.index == 3), free=DATA.index == 6, blind=DATA.index == 1)
    panel = read_flows(data.assign(value=data.value.mask(data.blind)), missing="unknown")
    assert separated_terms(equation("value ~ bounded + free + blind", panel)) == ("free", "blind")
