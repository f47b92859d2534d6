"""What the user says beats a guess, and a column that is no key changes no number."""

import itertools

import numpy as np
import pandas as pd
import pytest

from censar import InputError, Model, read_flows
from tests.support.remedies import flows_of, follow, note_with, read_typed, refusal

KEYS = ["exporter", "importer"]
CODES = ["BRA", "CHN", "DEU", "FRA", "USA"]
PAIRS = pd.DataFrame(itertools.permutations(CODES, 2), columns=KEYS)
FLOWS = PAIRS.assign(value=np.arange(20) * 1.001 + 8.05, dist=np.arange(20.0) ** 2)
NODES = pd.DataFrame({"country": CODES, "gdp": [5.0, 6, 7, 8, 9]})
YEARLY = pd.concat([FLOWS.assign(year=2013), FLOWS.assign(year=2014, value=FLOWS.value * 2)], ignore_index=True)


def written(table, folder, name="flows.csv", **options):
    table.to_csv(folder / name, index=False, **options)
    return folder / name


def with_cells(folder, cells, sep=",", **others):
    """Write flows whose cells are given as text."""
    return written(PAIRS.assign(value=np.resize(cells, len(PAIRS)), **others), folder, sep=sep)


@pytest.mark.parametrize("name", ["y2000", "x1000", "2014", "YR1990"])
def test_a_covariate_named_like_a_year_does_not_replace_the_flows(name, tmp_path):
    path = written(FLOWS.assign(**{name: 8.41}), tmp_path)
    for panel in (read_flows(path), read_typed(path, "--formula", "value ~ dist")):
        assert panel.years == (None,)
        assert panel.frame()["value"].tolist() == FLOWS.value.tolist()
        assert set(panel.frame()[name]) == {8.41}


def test_a_misspelt_response_does_not_make_a_table_wide():
    assert "Did you mean 'value'" in refusal(FLOWS.assign(y2000=1.0), value_column="vlaue")


def test_flows_under_another_name_are_not_replaced_by_years():
    table = FLOWS.rename(columns={"value": "trade"}).assign(y2000=1.0)
    assert flows_of(read_flows(table)).tolist() == FLOWS.value.tolist()
    assert "which column holds the flows" in refusal(table.rename(columns={"trade": "tiv"}))
    table = table.assign(y2010=2.0)
    message = refusal(table)
    assert flows_of(follow(message, "value_column", table, value="trade")).tolist() == FLOWS.value.tolist()
    assert set(flows_of(follow(message, "value_column", table, value="value"), 2010)) == {2}


@pytest.mark.parametrize("others", [{}, {"flow": "Export"}, {"dist": 3.0}, {"y2000": 3.0}, {"date": "2020-05-01"}])
def test_wide_flows_are_still_reshaped(others):
    panel = read_flows(PAIRS.assign(**{"2013": 5.0, "2014": 7.0}, **others))
    assert [set(flows_of(panel, year)) for year in panel.years] == [{5}, {7}]


def test_a_wide_table_may_have_one_year(tmp_path):
    assert read_flows(PAIRS.assign(Y2014=7.0, unit="USD")).years == (2014,)
    assert read_flows(PAIRS.assign(**{"2014": 7.0, "dist": 1.0}), value_column="value").years == (2014,)
    nodes = written(NODES.rename(columns={"gdp": "2014"}).assign(name="any"), tmp_path, "gdp.csv")
    assert read_flows(YEARLY, nodes).frame(2014).gdp_exporter.unique().tolist() == NODES.gdp.tolist()


def test_a_variable_of_countries_is_not_replaced_by_years(tmp_path):
    for name, extra in (("gdp.csv", ["y2013", "y2014"]), ("nodes.csv", ["y2000"])):
        nodes = written(NODES.assign(**dict.fromkeys(extra, 1.0)), tmp_path, name)
        assert read_flows(YEARLY, nodes).frame(2014).gdp_exporter.unique().tolist() == NODES.gdp.tolist()


@pytest.mark.parametrize("sep", [",", ";"])
@pytest.mark.parametrize(("decimal", "other", "right"), [(".", "2,7", 8.05), (",", "2.7", 8050)])
def test_the_users_decimal_mark_beats_another_column(sep, decimal, other, right, tmp_path):
    path = with_cells(tmp_path, ["8.050"], sep, remark=other)
    assert set(flows_of(read_flows(path, decimal=decimal))) == {right}


def test_a_slip_does_not_overrule_the_users_decimal_mark(tmp_path):
    path = with_cells(tmp_path, ["8.050"] * 19 + ["2,7"])
    assert "row 21: '2,7' is no number with decimal" in refusal(path, decimal=".")


def test_the_decimal_mark_may_be_meant_for_another_file(tmp_path):
    nodes = written(NODES.assign(gdp=[1.234, 0.5, 7.25, 12.5, 3.0]), tmp_path, "nodes.csv")
    panel = read_flows(with_cells(tmp_path, ["8.050"], ";"), nodes, decimal=",")
    assert panel.frame().iloc[0][["value", "gdp_exporter"]].tolist() == [8050, 1.234]
    assert "'gdp'" in note_with(panel, "decimal point")


@pytest.mark.parametrize("others", [{}, {"remark": "2,7"}])
def test_three_decimals_in_a_csv_file_get_a_note(others, tmp_path):
    path = with_cells(tmp_path, ["86.143"], **others)
    panel = read_flows(path)
    assert set(flows_of(panel)) == {86.143}
    assert set(flows_of(follow(note_with(panel, "'86.143' was read as 86.143"), "decimal", path))) == {86143}


def test_numbers_that_may_be_thousands_are_refused_beside_decimal_commas(tmp_path):
    assert "is ambiguous" in refusal(with_cells(tmp_path, ["1.234", "951"], share="0,5"))


@pytest.mark.parametrize("name", ["time", "t", "date", "period"])
def test_a_column_is_the_year_only_if_pairs_come_back(name):
    table = FLOWS.assign(**{name: 2013 + FLOWS.index % 2})
    panel = read_flows(table)
    assert flows_of(panel).tolist() == FLOWS.value.tolist()
    assert follow(note_with(panel, "no year column"), "year_column", table).years == (2013, 2014)
    assert read_flows(YEARLY.rename(columns={"year": name})).years == (2013, 2014)
    assert read_flows(FLOWS.assign(**{name: 2014})).years == (2014,)


def test_a_model_can_use_a_column_named_time():
    table = FLOWS.assign(time=1500 + 30 * FLOWS.index)
    assert "time" in Model("value ~ time", table, effects=()).terms


def test_rows_that_are_not_chosen_do_not_make_a_year():
    table = pd.concat([FLOWS.assign(code=code, time=1990 + code + FLOWS.index) for code in (1, 2)])
    assert flows_of(read_flows(table, where={"code": 1})).tolist() == FLOWS.value.tolist()


def test_times_of_day_do_not_split_shipments_into_years():
    table = pd.concat([FLOWS.assign(time=1530), FLOWS.assign(time=2145)])
    assert "--year-column time" in refusal(table, sum_repeats=True)


def test_of_two_columns_of_years_the_one_that_tells_rows_apart_is_taken():
    table = YEARLY.rename(columns={"year": "t"})
    assert read_flows(table.assign(date="2020-05-01")).years == (2013, 2014)
    assert "has years in 'date', 't'" in refusal(table.assign(date=1990 + table.index))


def test_the_dates_of_a_sparse_table_are_years_only_within_those_of_the_flows():
    allies = pd.DataFrame({"exporter": ["BRA", "CHN"], "importer": "USA", "ally": 1})

    def counts(dates, directed="ally", **options):
        panel = read_flows(YEARLY, sparse_pairs=allies.assign(date=dates), directed=directed, **options)
        return [panel.frame(year).ally.sum() for year in panel.years]

    assert counts([2013, 2014]) == [1, 1]
    assert counts([1949, 1955], directed=["ally", "date"]) == [2, 2]
    assert counts([1949, 2014], year_column="date") == [0, 1]
    with pytest.raises(InputError, match="--year-column date"):
        counts([1949, 2014])


def test_a_sparse_table_has_no_zeros_between_headings_that_are_years(tmp_path):
    allies = pd.DataFrame({"exporter": ["BRA"], "importer": "USA", "ally": 1, "y2000": 5, "y2020": 6})
    panel = read_flows(YEARLY, sparse_pairs=written(allies, tmp_path, "pacts.csv"), directed=["ally", "pacts"])
    assert panel.frame(2014).ally.isna().all()


def test_a_date_with_one_bad_cell_leads_to_its_row():
    table = YEARLY.rename(columns={"year": "date"}).astype({"date": object})
    table.loc[3, "date"] = "soon"
    with pytest.raises(InputError, match="row 3: 'soon' is not a year"):
        follow(refusal(table), "year_column", table)


def test_two_columns_that_could_be_the_country_are_not_chosen_between():
    flows = FLOWS.replace(dict(zip(CODES, "12345", strict=True)))
    nodes = NODES.drop(columns="country").assign(id=[1, 2, 3, 4, 5], code=[2, 3, 4, 5, 1])
    assert "both 'code' and 'id'" in refusal(flows, nodes=nodes)
    assert read_flows(flows, nodes, country_column="id").frame().gdp_exporter.iloc[0] == 5


def test_labels_with_a_colon_are_no_closing_remarks(tmp_path):
    path = written(pd.DataFrame({"id": ["US:CA", "US:NY", "US:TX"], "value": [3, 4, None]}), tmp_path)
    assert len(read_flows(path, unit="id", missing="unknown").frame()) == 3


def test_a_closing_remark_is_skipped_below_times_of_day(tmp_path):
    path = written(FLOWS.assign(date="2014-05-01 12:00").iloc[:, ::-1], tmp_path)
    path.write_text(path.read_text() + "Source: a census\n")
    assert flows_of(read_flows(path)).tolist() == FLOWS.value.tolist()


HOSTILE_NAMES = [
    *("y2000", "x1000", "2014", "X2013", "time", "t", "date", "period", "source", "origin", "to", "supplier"),
    *("code", "id", "name", "unit", "variable", "flow", "weight", "total", "Country Code", "a;b", "a|b\tc"),
]
HOSTILE_CELLS = [
    ["2,7", "3,1"],
    ["2.7", "3.1"],
    ["1.234", "5.678"],
    ["1,234", "1.234.567"],
    list(range(1500, 2200, 7)),
    list(range(1, 7)),
    ["2001-05-03", "1987-11-30", "2013-01-01"],
    ["", "NA", "#REF!", "<0.5", "-99"],
    ["Import", "Export", "Total", "World"],
    ["exporter", "importer", "Source: a; b; c; d", 'said "no"'],
]


def tables(kind, rng):
    """Return the options of reading, a table with numbers of three decimals, and its columns of labels."""
    labels = [f"u{number}" for number in range(6)]
    if kind == "places":
        table = pd.DataFrame({"town": labels})
        keys = ["town"]
    else:
        keys = ["seller", "buyer"]
        table = pd.DataFrame(itertools.permutations(labels, 2), columns=keys)
    if kind == "years":
        table = pd.concat([table.assign(year=year) for year in (2013, 2014)], ignore_index=True)
    table = table.assign(value=rng.uniform(1, 900, len(table)).round(3), x=rng.uniform(1, 9, len(table)).round(3))
    nodes = pd.DataFrame({"node": labels, "gdp": rng.uniform(1, 9, len(labels)).round(3)})
    return table, None if kind == "places" else nodes, keys


def disguised(table, keys, new_labels, name, rng):
    """Add a hostile column in any place, change the labels and shuffle the rows."""
    table = table.assign(**{key: table[key].map(new_labels) for key in keys})
    cells = HOSTILE_CELLS[rng.integers(len(HOSTILE_CELLS))]
    table.insert(rng.integers(table.shape[1] + 1), name, np.resize(rng.permutation(cells), len(table)))
    return table.sample(frac=1, random_state=rng).reset_index(drop=True)


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize("kind", ["network", "years", "places"])
def test_unused_columns_labels_and_order_change_no_number(kind, as_file, tmp_path):
    rng = np.random.default_rng(19)
    table, nodes, keys = tables(kind, rng)
    expected = table
    if nodes is not None:
        gdp = nodes.set_index("node").gdp
        expected = table.assign(gdp_exporter=table.seller.map(gdp), gdp_importer=table.buyer.map(gdp))
    for name in HOSTILE_NAMES:
        spellings = rng.permutation(["007", "10", "Côte d'Or", "a b", "1e3", "x,y"]).tolist()
        new_labels = {f"u{number}": label for number, label in enumerate(spellings)}
        sources = {"flows": disguised(table, keys, new_labels, name, rng)}
        if nodes is not None:
            sources["nodes"] = disguised(nodes, ["node"], new_labels, name, rng)
        if as_file:
            sources = {
                role: written(each, tmp_path, f"{role}.csv", float_format="%.3f") for role, each in sources.items()
            }
        panel = read_flows(**sources, unit="town" if kind == "places" else None)
        read = pd.concat([panel.frame(year).assign(year=year) for year in panel.years])
        read = read.rename(columns=dict(zip(read.columns, keys, strict=False)))
        read = read.assign(**{key: read[key].map({new: old for old, new in new_labels.items()}) for key in keys})
        read = read.sort_values(["year", *keys])
        assert read[expected.columns].to_numpy().tolist() == expected.to_numpy().tolist(), name
