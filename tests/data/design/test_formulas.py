"""What a formula means: slips are named, each remedy works, and a prediction leaves untouched pairs alone."""

import itertools
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose, assert_array_equal

import censar
from censar import FitWarning, InputError
from censar.cli import main
from censar.data import read_flows
from censar.data.design import matrix
from censar.data.design.estimable import find_separation
from tests.support.designs import design_of, new_covariates


def table(seed=0, countries="ABCDEFGH"):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(itertools.permutations(countries, 2), columns=["exporter", "importer"])
    size = len(frame)
    return frame.assign(
        value=np.where(np.arange(size) % 5 == 0, 0, rng.lognormal(3, 1, size)),
        x=rng.uniform(1, 9, size),
        z=rng.uniform(1, 3, size),
        p=rng.random(size) < 0.5,
        q=rng.random(size) < 0.5,
        g=np.resize(["cu", "fta", "wto"], size),
        h=np.resize(["n", "n", "s", "s"], size),
        **{"gdp.pc": rng.uniform(1, 2, size), "aid (%)": rng.normal(5, 1, size), "aid ($)": rng.normal(900, 70, size)},
    )


DATA = table()
PANEL = read_flows(DATA.assign(year=2014))
X, Z = DATA.x, DATA.z


def design(right, data=PANEL, **settings):
    return design_of(f"value ~ {right}", data, **settings)


def assert_remedy(message, remedy, expected):
    """The message offers the remedy, and following it gives the column that was meant, without a word."""
    assert remedy in message
    followed = design(remedy)
    assert followed.warnings == ()
    assert_allclose(followed.family.existence.X[:, -1], np.asarray(expected, dtype=float))


@pytest.mark.parametrize(
    ("right", "remedy", "expected"),
    [
        ("z + x + x^2", "I(x**2)", X**2),
        ("log(x) + log(x)**3", "I(log(x)**3)", np.log(X) ** 3),
        ("(x:z)^2", "I((x*z)**2)", (X * Z) ** 2),
        ("`gdp.pc`^2", "I(`gdp.pc`**2)", DATA["gdp.pc"] ** 2),
        ("{x + z}^2", "I((x + z)**2)", (X + Z) ** 2),
        ("x^0.5", "I(x**0.5)", X**0.5),
        ("I(x^2)", "I(x**2)", X**2),
        ("I(x.astype(int)^2)", "I(x**2)", X**2),
        ("1/x", "I(1/x)", 1 / X),
        ("x/1000", "I(x/1000)", X / 1000),
        ("ln(x)", "log(x)", np.log(X)),
        ("log(x, 10)", "log10(x)", np.log10(X)),
        ("log(x, z)", "I(log(x)/log(5))", np.log(X) / np.log(5)),
        ("asinh(x)", "np.arcsinh(x)", np.arcsinh(X)),
        ("tanh(x)", "np.tanh(x)", np.tanh(X)),
        ("i.h", "C(h)", DATA.h == "s"),
        ("c.x", "x", X),
        ("log(gdp.pc)", "`gdp.pc`", DATA["gdp.pc"]),
    ],
)
def test_a_slip_is_refused_and_its_remedy_works(right, remedy, expected):
    with pytest.raises(InputError) as refusal:
        design(right)
    assert_remedy(str(refusal.value), remedy, expected)


@pytest.mark.parametrize(
    ("right", "terms", "remedy", "expected"),
    [
        ("x + x:x", ("x",), "I(x**2)", X**2),
        ("x*x", ("x",), "I(x**2)", X**2),
        ("x:(x + z)", ("x", "x:z"), "I(x**2)", X**2),
        ("x - z", ("x",), "I(x - z)", X - Z),
        ("log(x) - log(z)", ("log(x)",), "I(log(x) - log(z))", np.log(X / Z)),
        ("-x + z", ("z",), "I(- x)", -X),
        ("x/z", ("x", "x:z"), "I(x/z)", X / Z),
    ],
)
def test_what_may_be_meant_is_fitted_with_a_warning(right, terms, remedy, expected):
    with pytest.warns(FitWarning) as caught:
        model = censar.Model(f"value ~ {right}", PANEL, effects=())
    (warning,) = caught
    assert model.terms[1:-1] == terms and model.notes[-1] == str(warning.message)
    assert_remedy(str(warning.message), remedy, expected)


def test_a_sum_of_conditions_is_warned_of():
    (warning,) = design("I((x > 4) + (z > 2))").warnings
    assert "means 'or'" in warning and "1*(a > 0) + 1*(b > 0)" in warning
    assert_array_equal(design("I(1*(x > 4) + 1*(z > 2))").family.existence.X[:, 1], 1 * (X > 4) + 1 * (Z > 2))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("offset(x)", r"offset\(\) is not supported"),
        (".", "Name each term"),
        (". - x", "Name each term"),
        ("factor(g)", r"Write C\(x\)"),
        ("i(g)", r"Write C\(x\)"),
        ("as.factor(g)", r"Write C\(x\)"),
        ("x + C(year)", "each year is fitted alone"),
        ("x + (1|region)", "only countries can have random effects"),
        ("L.value", "add_lag"),
        ("x | exporter^year", r"C\(exporter\)\..*Each year is fitted alone"),
        ("I(p & x)", "columns of 0 and 1"),
        ("I(x > 1 & p)", "comparisons in brackets"),
        ("I(x > 1 & (z > 2))", "comparisons in brackets"),
        ("I((x > 4) & p == 0)", "comparisons in brackets"),
        ("I(p and q)", "& for and"),
        ("max(x, z)", r"np\.maximum"),
        ("I(x^z)", r"write \*\*"),
    ],
)
def test_other_programs_notation_is_explained(right, message):
    with pytest.raises(InputError, match=message):
        design(right)


@pytest.mark.parametrize(
    ("function", "names", "expected"),
    [
        ("ifelse", {"condition": "p", "a": "x", "b": "z"}, np.where(DATA.p, X, Z)),
        ("pmax", {"a": "x", "b": "z"}, np.maximum(X, Z)),
        ("ceiling", {}, np.ceil(X)),
        ("factor", {"x": "h"}, DATA.h == "s"),
        ("relevel", {"x": "h", "level": "s"}, DATA.h == "n"),
        ("cut", {"10": "3", "100": "6"}, X >= 6),
    ],
)
def test_the_equivalent_of_another_programs_function_works(function, names, expected):
    with pytest.raises(InputError) as refusal:
        design(f"{function}(x)")
    template = str(refusal.value).partition(" Write ")[2].removesuffix(".")
    filled = re.sub(r"\w+", lambda word: names.get(word[0], word[0]), template)
    assert_array_equal(design(filled).family.existence.X[:, -1], expected)


def test_fixed_effects_after_a_bar():
    with pytest.raises(InputError, match=r"C\(exporter\) \+ C\(importer\)\..*--effects reciprocity\)"):
        design("x | exporter + importer")
    assert len(design("x + C(exporter) + C(importer)", effects=["reciprocity"]).family.existence.terms) == 16


@pytest.mark.parametrize(
    ("right", "expected"),
    [("p & q", DATA.p & DATA.q), ("p | ~q", DATA.p | ~DATA.q), ("p & (x > 4)", DATA.p & (X > 4))],
)
def test_conditions_combine(right, expected):
    assert_array_equal(design(f"I({right})").family.existence.X[:, 1], expected)


@pytest.mark.parametrize(
    "right",
    [
        "(x + z + g)**2",
        "(x + z):(x + z)",
        "x*z - x:z",
        "g/x",
        "I(" + " + ".join(["x", "z"] * 60) + ")",
        "I((x.astype('int') & 2) > 0)",
        "x/h",
        "0 + g:h + 2:x",
        "g*h*x - 1",
        "C(g, Sum) + C(h, Treatment('s')):z",
        "C(g, levels=['wto', 'cu', 'fta'])",
        "poly(x, 3):h + bs(z, df=4)",
        "cr(x, df=4, constraints='center') + center(z)",
        "C(np.digitize(x, [3, 6])) + Q('gdp.pc')",
        "I(x - x.groupby(exporter).transform(lambda v: v.mean()))",
    ],
)
def test_sound_formulas_give_formulaics_own_matrix_without_a_word(right, monkeypatch):
    expected = model_matrix(right, DATA)
    monkeypatch.setattr(matrix, "MAX_DESIGN_CELLS", expected.size)
    built = design(right)
    assert built.warnings == () and built.family.existence.terms == tuple(expected.columns)
    assert_array_equal(built.family.existence.X, expected.to_numpy(dtype=float))
    monkeypatch.setattr(matrix, "MAX_DESIGN_CELLS", expected.size - 1)  # so the width is counted exactly
    with pytest.raises(InputError, match=f"gives {expected.shape[1]} columns"):
        design(right)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("C(exporter):C(importer)", r"'C\(exporter\):C\(importer\)' gives 64 columns, which 56 rows cannot decide"),
        ("poly(x, 1000000000)", r"'poly\(x, 1000000000\)' gives 1,000,000,000 columns"),
        ("bs(x, df=1000000000)", "gives 1,000,000,000 columns"),
        ("hashed(g, levels=1000000000)", "gives 1,000,000,000 columns"),
        ("C(g, levels=range(1000000000))", "gives 1,000,000,000 columns"),
        ("poly(x, 9):poly(z, 9)", "gives 81 columns"),
        ("*".join(f"x{number}" for number in range(40)), r"\* expands to more terms"),
        ("(x + z + g)**40", r"\*\* expands to more terms"),
    ],
)
def test_a_formula_that_is_too_wide_is_refused_before_it_is_made(right, message):
    with pytest.raises(InputError, match=message) as refusal:
        design(right)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


def standard(column):
    return (column - column.mean()) / column.std()


def test_columns_with_similar_names_have_their_own_scale():
    built = design("scale(`aid (%)`) + scale(`aid ($)`) + I(scale(`aid (%)`) * scale(`aid ($)`))").family.existence
    share, dollars = standard(DATA["aid (%)"]), standard(DATA["aid ($)"])
    assert_allclose(built.X[:, 1:], np.column_stack([share, dollars, share * dollars]))


CHANGED = DATA.assign(x=X.mask(DATA.index == 20, 8.95), **{"aid ($)": DATA["aid ($)"].mask(DATA.index == 20, 0)})


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("I(x - x.mean())", CHANGED.x - X.mean()),
        ("I((x - np.mean(x)) / np.std(x))", (CHANGED.x - X.mean()) / X.std(ddof=0)),
        ("log(x / sum(x))", np.log(CHANGED.x / X.sum())),
        ("I(x - x.sum() / len(x))", CHANGED.x - X.mean()),
        ("I(x - x[h == 'n'].mean())", CHANGED.x - X[DATA.h == "n"].mean()),
        ("C(x > x.median())", CHANGED.x > X.median()),
        ("np.digitize(x, np.quantile(x, [0.3, 0.6]))", np.digitize(CHANGED.x, np.quantile(X, [0.3, 0.6]))),
        ("I(scale(x) * scale(x))", ((CHANGED.x - X.mean()) / X.std()) ** 2),
        ("I(`aid (%)` + center(`aid ($)`))", DATA["aid (%)"] + CHANGED["aid ($)"] - DATA["aid ($)"].mean()),
        ("I(x * np.ones(len(x)))", CHANGED.x),
    ],
)
def test_a_prediction_keeps_the_summaries_of_the_fit(right, expected):
    built = design(right)
    assert_allclose(new_covariates(f"value ~ {right}", built, CHANGED).X[:, 1], np.asarray(expected, dtype=float))
    fewer = ((DATA.exporter < "F") & (DATA.importer < "F")).to_numpy()
    assert_allclose(new_covariates(f"value ~ {right}", built, CHANGED[fewer]).X[:, 1], np.asarray(expected)[fewer])


@pytest.mark.parametrize(
    "right", ["x.rank()", "x.cumsum()", "np.roll(x, 1)", "x.groupby(exporter).transform('mean')", "np.sort(x)"]
)
def test_a_prediction_refuses_what_depends_on_other_pairs(right):
    formula = f"value ~ I({right})"
    built = design_of(formula, DATA)
    assert_array_equal(new_covariates(formula, built, DATA).X, built.family.existence.X)
    with pytest.raises(InputError, match=r"depends on the other pairs' values.*as a column"):
        new_covariates(formula, built, CHANGED)


def two_years(**changes):
    return read_flows(pd.concat([DATA.assign(year=2013, **changes), DATA.assign(year=2014)]))


@pytest.mark.parametrize("right", ["g", "C(g)", "C(g, Treatment())", "x + x:g"])
def test_a_reference_level_that_shifts_between_years(right):
    panel = two_years(g=DATA.g.replace("cu", "fta"))
    for year in panel.years:
        (warning,) = design(right, panel, year=year).warnings
        assert "is 'fta' in 2013, 'cu' in 2014" in warning and "write C(g, Treatment('fta'))." in warning
        followed = design("C(g, Treatment('fta'))", panel, year=year)
        assert followed.warnings == () and not any("T.fta" in term for term in followed.family.existence.terms)


@pytest.mark.parametrize(
    ("right", "changes", "expected"),
    [
        ("g", {"g": DATA.g.replace("wto", "fta")}, None),
        ("0 + g", {"g": DATA.g.replace("cu", "fta")}, None),
        ("C(g, Sum)", {"g": DATA.g.replace("wto", "fta")}, "differ between years"),
        ("C(np.floor(z))", {"z": Z + 1}, "write C(np.floor(z), Treatment(2.0))"),
        ("h", {"h": DATA.h.map({"n": "e", "s": "w"})}, "No category occurs in every year"),
    ],
)
def test_other_changes_of_categories(right, changes, expected):
    warned = design(right, two_years(**changes), year=2014).warnings
    assert [expected in warning for warning in warned] == ([True] if expected else [])
    if expected and expected.startswith("write "):
        assert design(expected.removeprefix("write "), two_years(**changes), year=2014).warnings == ()


@pytest.mark.parametrize("mark", ["..", ".", "n/a", "#N/A", "NaN", "NULL"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_mark_for_missing_is_no_category(mark, dtype):
    panel = read_flows(DATA.assign(g=DATA.g.replace("wto", mark).astype(dtype)))
    assert any(f"row 2 (and 17 more rows): {mark!r} counts as missing" in note for note in panel.notes)
    with pytest.raises(InputError, match="'g' is missing for 'A' to 'D'"):
        design("g", panel)


@pytest.mark.parametrize(("word", "noted"), [("NA", True), ("-", True), ("none", False), ("Nan", False)])
def test_a_word_that_may_be_a_category_is_one(word, noted):
    built = design("0 + g", DATA.assign(g=DATA.g.replace("wto", word)))
    assert f"g[{word}]" in built.family.existence.terms
    assert any(f"{word!r} is taken as a category" in note for note in built.notes) == noted


@pytest.mark.parametrize(("side", "country"), [("exporter", "A"), ("exporter", "C"), ("importer", "A")])
def test_separation_by_fixed_effects_names_the_country(side, country):
    data = DATA.assign(value=DATA.value.mask(DATA[side] == country, 0))
    formula = "value ~ x + C(exporter) + C(importer)"
    with pytest.raises(InputError, match=rf"{side} fixed effect of '{country}'.*--exclude {country}\)") as refusal:
        censar.Model(formula, data, effects=["reciprocity"]).fit("ep")
    assert "Intercept" not in str(refusal.value) and "Take the term" not in str(refusal.value)
    followed = design_of(formula, read_flows(data, exclude=[country]), effects=["reciprocity"])
    assert find_separation(followed.family) is None


def test_separation_names_a_dummy_beside_an_idle_country():
    data = DATA.assign(value=DATA.value.mask(DATA.exporter == "A", 0), embargo=DATA.index.isin([10, 15, 25]))
    separation = find_separation(design("embargo + C(exporter)", data, effects=()).family)
    assert (separation.idle, separation.terms) == ({"exporter": ["A"]}, ("embargo",))


@pytest.mark.parametrize("command", [["check"], ["fit", "--method", "ep", "--jobs", "1", "--no-report", "--out", "o"]])
def test_the_commands_show_a_formulas_warning_once(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.concat([DATA.assign(year=2013), DATA.assign(year=2014)]).to_csv("flows.csv", index=False)
    with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
        warnings.simplefilter("default")
        main([*command, "flows.csv", "--formula", "value ~ x - z", "--effects", "none"])
    assert stop.value.code == 0
    assert capsys.readouterr().err.count("Caution: In a formula a minus sign") == 1
