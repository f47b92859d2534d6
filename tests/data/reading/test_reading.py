"""Keys, zeros, selection and joins: what `read_flows` makes of tables, and what it refuses."""

import dataclasses
import doctest

import numpy as np
import pandas as pd
import pytest

from censar import InputError
from censar.data import builders, panel, paper, read_flows
from censar.data.reading import read as reading
from tests.support.designs import design_of

CODES = ["DEU", "FRA", "ROU", "USA", "ZAF"]
PAIRS = pd.DataFrame([(a, b) for a in CODES for b in CODES if a != b], columns=["exporter", "importer"])
FULL = PAIRS.assign(value=np.arange(1.0, 21))
FLOWS = FULL.iloc[2:]
YEARLY = pd.concat([FLOWS.assign(year=2000), FLOWS.assign(year=2001)], ignore_index=True)
NODES = pd.DataFrame({"country": CODES, "gdp": [1.0, 2, 3, 4, 5]})
ONCE = PAIRS[PAIRS.exporter < PAIRS.importer].assign(distance=np.arange(1.0, 11))


def cell(data, exporter, importer, column="value", year=None):
    return data.frame(year).set_index(["exporter", "importer"]).loc[(exporter, importer), column]


def noted(data, words):
    return any(words in note for note in data.notes)


def plus(table, *rows):
    return pd.concat([table, pd.DataFrame(rows, columns=table.columns)], ignore_index=True)


def countries(data, year=None):
    return sorted(set(data.frame(year).exporter))


@pytest.mark.parametrize("module", [reading, panel, builders, paper])
def test_docstring_examples(module):
    result = doctest.testmod(module)
    assert result.attempted and not result.failed


def test_a_frame_is_complete_sorted_and_fresh():
    source = FLOWS.sample(frac=1, random_state=0)
    before = source.copy()
    data = read_flows(source, NODES)
    frame = data.frame()
    assert list(frame) == ["exporter", "importer", "value", "gdp_exporter", "gdp_importer"]
    assert frame[["exporter", "importer"]].to_numpy().tolist() == PAIRS.to_numpy().tolist()
    assert frame.value.tolist() == [0, 0, *range(3, 21)]
    assert noted(data, "absent pairs are zeros (2 of 20)")
    pd.testing.assert_frame_equal(source, before)
    frame.loc[:, "value"] = source.loc[:, "value"] = -1.0
    assert data.frame().value.min() == 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        data.notes = ()


def test_integer_labels_sort_as_text():
    data = read_flows(FULL.replace(dict(zip(CODES, [1, 2, 10, 20, 3], strict=True))))
    assert list(data.frame().exporter.unique()) == ["1", "10", "2", "20", "3"]


def test_any_column_can_be_named():
    flows = YEARLY.set_axis(["a", "b", "usd", "jahr"], axis=1).assign(kg=1)
    distance = ONCE.set_axis(["ida", "idb", "km"], axis=1)
    names = {"exporter_column": ["a", "ida"], "importer_column": ["b", "idb"], "country_column": "land"}
    data = read_flows(
        flows,
        NODES.set_axis(["land", "gdp"], axis=1),
        distance,
        value_column="usd",
        year_column="jahr",
        **names,
    )
    assert data.frame(2001).iloc[2].tolist() == ["DEU", "USA", 3, 1, 1, 4, 3]


def test_a_time_column_is_the_year_only_if_it_holds_years():
    assert read_flows(FULL.assign(date=pd.Timestamp("2014-06-30"))).years == (2014,)
    assert cell(read_flows(FULL.assign(time=36.0)), "DEU", "FRA", "time") == 36


def test_zero_absent_and_unknown_are_three_things():
    blank = FLOWS.assign(value=FLOWS.value.mask(FLOWS.value == 3))
    with_zero = FLOWS.assign(value=FLOWS.value.replace(3, 0))

    def first_three(flows, **options):
        return read_flows(flows, **options).frame().value[:3].fillna(-1).tolist()

    assert first_three(blank, missing="unknown") == [0, 0, -1]
    assert noted(read_flows(FLOWS, missing="unknown"), "--absent unknown")
    assert first_three(blank, missing="zero") == [0, 0, 0]
    assert first_three(blank, missing="zero", absent="unknown") == [-1, -1, 0]
    assert first_three(with_zero, missing="unknown") == [-1, -1, 0]
    assert first_three(with_zero, absent="zero") == [0, 0, 0]
    assert first_three(FLOWS.replace(3, -9), missing="unknown", missing_codes=[-9]) == [0, 0, -1]
    assert first_three(FULL, zero_up_to=2) == [0, 0, 3]
    assert first_three(FULL.replace(3, -0.5), allow_negative=True) == [1, 2, -0.5]


def test_records_are_filtered_and_summed():
    records = pd.concat([FULL.assign(code=code, kind="arms") for code in (210, 227, 417)])
    data = read_flows(records, where={"code": ["210", 417.0, 999]}, sum_repeats=True)
    assert data.frame().value.tolist() == (2 * FULL.value).tolist()
    assert list(data.frame())[3:] == ["kind"]
    assert noted(data, "kept 40 of 60 rows") and noted(data, "No row has '999'") and noted(data, "summed 40 rows")
    assert cell(read_flows(records, where_not={"code": [210, 417]}), "DEU", "ROU") == 2
    with pytest.raises(InputError, match="'code' differs among the rows that were summed"):
        design_of("value ~ code", data)


def test_a_sum_does_not_depend_on_row_order_and_keeps_unknowns():
    records = plus(FULL, *[("DEU", "FRA", value) for value in (1e16, 0.1, 0.7, 3)], ("USA", "ZAF", np.nan))
    sums = [
        read_flows(records.sample(frac=1, random_state=seed), sum_repeats=True, missing="unknown") for seed in range(5)
    ]
    assert len({cell(data, "DEU", "FRA") for data in sums}) == 1
    assert np.isnan(cell(sums[0], "USA", "ZAF"))


def test_countries_by_list_or_by_size():
    flows = plus(YEARLY, ("BIG", "USA", 586.0, 2001))
    data = read_flows(flows, top=4)
    assert countries(data, 2001) == ["FRA", "ROU", "USA", "ZAF"]  # BIG does not trade in 2000
    kept = 2 * FLOWS[(FLOWS.exporter != "DEU") & (FLOWS.importer != "DEU")].value.sum()
    assert noted(data, f"{kept / 1000:.1%} of the volume")
    assert countries(read_flows(flows, countries=CODES[:4]), 2000) == CODES[:4]
    assert countries(read_flows(flows, exclude=["BIG", "DEU"]), 2001) == CODES[1:]


def test_countries_enter_and_leave():
    flows = plus(YEARLY, ("SSD", "USA", 5.0, 2001))
    data = read_flows(flows)
    assert (len(data.frame(2000)), len(data.frame(2001))) == (20, 30)
    assert noted(data, "'SSD' (2000)") and "5 to 6 countries, 2000-2001" in repr(data)
    assert cell(read_flows(flows, balanced=True), "SSD", "USA", year=2000) == 0


def test_self_flows_are_dropped_on_request():
    data = read_flows(plus(FULL, ("USA", "USA", 9.0)), drop_self_flows=True)
    assert data.frame().value.tolist() == FULL.value.tolist() and noted(data, "dropped 1 self-flow")


def test_a_complete_subnetwork():
    data = read_flows(FLOWS.replace(20, 0).assign(distance=1.0), complete=True)
    assert countries(data) == CODES[1:] and noted(data, "4 of 5 countries")
    nodes = NODES.assign(gdp=[1, np.nan, 3, 4, 5], unused=np.nan)
    assert "FRA" not in countries(read_flows(FULL, nodes, complete=["gdp"]))
    assert "DEU" not in countries(read_flows(FULL, NODES.iloc[1:], complete=True))
    with pytest.raises(InputError, match=r"'unused_exporter' is missing most often.*--complete-in"):
        read_flows(FULL, nodes, complete=True)


def test_a_world_bank_table(tmp_path):
    rows = "".join(f'"Land {c}","{c}","GDP","NY.GDP","{at}","{at + 10}",\n' for at, c in enumerate([*CODES, "WLD"]))
    header = '"Country Name","Country Code","Indicator Name","Indicator Code","2000","2001",\n'
    path = tmp_path / "API.csv"
    path.write_text(f'"Data Source","WDI",\n\n"Last Updated Date","2024-01-01",\n\n{header}{rows}', "utf-8-sig")
    assert cell(read_flows(YEARLY, path), "USA", "FRA", "NY_GDP_importer", 2001) == 11
    assert cell(read_flows(YEARLY, {"gdp": path}), "USA", "FRA", "gdp_exporter", 2000) == 3


def test_a_databank_table_with_several_series(tmp_path):
    rows = "".join(f"{s},{c},{at * k},..\n" for s, k in (("GDP", 1), ("POP", 100)) for at, c in enumerate(CODES))
    path = tmp_path / "bank.csv"
    path.write_text(f"Series Code,Country Code,2000 [YR2000],2001 [YR2001]\n{rows},,,\nLast Updated: today,,,\n")
    data = read_flows(YEARLY, path)
    assert cell(data, "USA", "FRA", ["GDP_exporter", "POP_importer"], 2000).tolist() == [3, 100]
    with pytest.raises(InputError, match=r"'POP' is missing in 2001.*bank.csv, column 'POP', row 2/7"):
        design_of("value ~ POP_exporter", data, year=2001)


def test_flows_that_are_wide_by_year():
    data = read_flows(PAIRS.assign(**{"2000": 1.0, "2001": FULL.value}))
    assert (cell(data, "DEU", "USA", year=2000), cell(data, "DEU", "USA", year=2001)) == (1, 3)


def test_pairs_listed_once_or_as_a_triangle_hold_both_ways():
    triangle = ONCE.pivot(index="exporter", columns="importer", values="distance").reindex(index=CODES, columns=CODES)
    for pairs in (ONCE, {"distance": triangle}):
        data = read_flows(YEARLY, pairs=pairs)
        assert cell(data, "USA", "DEU", "distance", 2001) == cell(data, "DEU", "USA", "distance", 2000) == 3
        assert noted(data, "both ways")


def test_sparse_pairs_are_zero_only_in_the_years_they_cover():
    allies = pd.DataFrame({"year": [2000], "exporter": ["DEU"], "importer": ["USA"], "ally": [1]})
    both = read_flows(YEARLY, sparse_pairs=allies, symmetric="ally")
    assert both.frame(2000).ally.sum() == 2 and both.frame(2001).ally.isna().all()
    assert read_flows(YEARLY, sparse_pairs=allies, directed="ally").frame(2000).ally.sum() == 1
    bare = read_flows(FULL, sparse_pairs={"nato": allies[["exporter", "importer"]]}, symmetric="nato")
    assert cell(bare, "USA", "DEU", "nato") == 1


def test_rename_matches_codes():
    data = read_flows(FULL, NODES.replace("ROU", "ROM"), rename={"ROM": "ROU"})
    assert cell(data, "ROU", "USA", "gdp_exporter") == 3 and noted(data, "Renamed 'ROM' to 'ROU'")


def test_a_name_from_two_tables_is_used_from_neither():
    data = read_flows(FULL.assign(distance=5.0), pairs=ONCE)
    assert "distance" not in data.frame()
    with pytest.raises(InputError, match="Both the flows table and the pairs table give a column 'distance'"):
        design_of("value ~ distance", data)


def test_codes_for_missing_covariates_are_pointed_out():
    assert noted(read_flows(FULL, NODES.assign(gdp=[-10, 3, -66, 4, 5])), "holds -66")


REFUSALS = [
    (
        plus(FULL, ("DEU", "USA", 1.0)),
        {},
        r"rows 2, 20: 'DEU' to 'USA' is repeated.*sum_repeats=True \(--sum-repeats",
    ),
    (plus(FULL, ("USA", "USA", 1.0)), {}, r"row 20: 'USA' to 'USA' is a self-flow.*--drop-self-flows"),
    (
        FULL.replace(3, -3),
        {},
        r"column 'value', row 2: the flow '-3' from 'DEU' to 'USA' is negative.*identity",
    ),
    (FULL.replace(3, np.inf), {}, r"row 2: the flow 'inf' from 'DEU' to 'USA' is infinite"),
    (FULL.replace(3, np.nan), {}, r"row 2.*'DEU' to 'USA' is missing.*missing=\"zero\".*--missing unknown"),
    (
        FLOWS.replace(3, 0),
        {},
        r"lists zeros, yet 2 of 20 pairs are absent, such as 'DEU' to 'FRA'.*--complete",
    ),
    (FLOWS.replace(3, -3), {"allow_negative": True}, r"or negative values, yet 2 of 20 pairs are absent"),
    (FULL.replace("ZAF", np.nan), {}, r"the country is blank.*keep_default_na=False"),
    (
        plus(FLOWS, ("deu", "FRA", 1.0)),
        {},
        r"row 18: 'deu' looks like another spelling of 'DEU'.*--rename deu=DEU",
    ),
    (plus(FULL, ("DEU", "World", 1.0)), {}, r"'World' looks like a total.*--exclude World"),
    (FULL.iloc[:2], {}, r"only 3 countries; the model needs at least 4"),
    (
        pd.DataFrame({"exporter": "A", "importer": range(2001), "value": 1}),
        {},
        r"2,002 countries.*2,000.*--top",
    ),
    (FULL.rename(columns={"value": "a"}).assign(b=1), {}, r"which column holds the flows.*--value-column"),
    (FULL, {"value_column": "vlaue"}, r"no column 'vlaue'. Did you mean 'value'"),
    (YEARLY, {"year_column": "yaer"}, r"--year-column yaer.*Did you mean 'year'"),
    (YEARLY.rename(columns={"year": "jahr"}), {"sum_repeats": True}, r"'jahr' looks like the year"),
    (
        FULL.assign(kind="military"),
        {"where": {"kind": "militray"}},
        r"never holds 'militray'. Did you mean 'military'",
    ),
    (FULL, {"countries": ["USA", "France"]}, r"--countries\) names 'France'.*Did you mean 'FRA'"),
    (FULL, {"top": 6}, r"only 5 countries with a positive flow in every year"),
    (FULL, {"top": 2.5}, r"top \(--top\) must be a whole number"),
    (FULL, {"missing": "zeros"}, r"missing \(--missing\).*Did you mean 'zero'"),
    (FULL, {"encoding": "klingon"}, r"no encoding 'klingon'"),
    (FULL, {"where": "a=b"}, r"where must be a dict"),
    (FULL, {"rename": {"RUO": "X"}}, r"names 'RUO', which no table has"),
    (FULL, {"pairs": ONCE, "symmetric": "dist"}, r"--symmetric dist.*Did you mean 'distance'"),
    ([1, 2], {}, r"must be a path or a DataFrame.*, not int"),
    (
        FULL,
        {"nodes": NODES.replace("ROU", "ROM")},
        r"flows table: 'ROU'. Only in the nodes table: 'ROM'.*--rename ROM=ROU",
    ),
    (FULL, {"nodes": NODES.replace("USA", "US")}, r"If 'US' and 'USA' are the same"),
    (FULL, {"nodes": NODES.iloc[1:]}, r"lacks countries.*'DEU'.*--exclude.*--complete"),
    (FULL, {"nodes": plus(NODES, ("USA", 9.0))}, r"nodes table, column 'country', rows 3, 5: 'USA' is repeated"),
    (FULL, {"nodes": NODES.rename(columns={"country": "land"})}, r"'land', 'gdp'.*--country-column"),
    (
        FULL,
        {"nodes": pd.concat([NODES.assign(year=1), NODES.assign(year=2)])},
        r"years 1-2, but the flows table has no year",
    ),
    (YEARLY, {"nodes": NODES.rename(columns={"gdp": "2000"})}, r"wide by year, so its values need a name"),
    (FULL, {"nodes": {"size": NODES}}, r"names its own columns"),
    (FULL, {"pairs": FULL}, r"give a column 'value', which is the flows"),
    (FULL, {"pairs": PAIRS}, r"only key columns"),
    (FULL, {"sparse_pairs": ONCE}, r"no pair in both directions.*--symmetric distance.*--directed distance"),
    (FULL, {"sparse_pairs": ONCE.replace("ROU", "ROM"), "directed": "distance"}, r"--rename ROM=ROU"),
    (
        FULL,
        {"sparse_pairs": plus(ONCE, ("usa", "DEU", 1.0)), "directed": "distance"},
        r"row 10: 'usa'.*'USA'",
    ),
    (
        FULL,
        {"pairs": plus(ONCE, ("USA", "DEU", 8.0)), "symmetric": "distance"},
        r"rows 2, 10.*differs from the reverse",
    ),
]


@pytest.mark.parametrize(("flows", "options", "message"), REFUSALS, ids=[case[2][:40] for case in REFUSALS])
def test_refusals_name_the_place_and_the_remedy(flows, options, message):
    with pytest.raises(InputError, match=message):
        read_flows(flows, **options)


def test_the_gravity_table_needs_a_choice(shared):
    path = shared / "data" / "other" / "gravity_zeros.csv"
    with pytest.raises(InputError, match=r"4,802 of 27,390 pairs are absent.*covariates are lacking.*--complete"):
        read_flows(path)
    assert read_flows(path, missing="unknown").frame().flow.isna().sum() == 4802
    frame = read_flows(path, complete=True).frame()
    assert frame.exporter.nunique() >= 90 and frame.notna().all(axis=None)
    assert len(frame.round(3).merge(pd.read_csv(path).round(3))) == len(frame)


def test_the_nisat_records_sum_as_pandas_sums_them(shared):
    path = shared / "data" / "other" / "nisat_records_2007_2011.csv"
    frame = read_flows(path, where_not={"category": "civilian"}, sum_repeats=True, top=40).frame(2009)
    records = pd.read_csv(path).query("year == 2009 and category != 'civilian'")
    sums = records.groupby(["exporter", "importer"]).value.sum()
    assert len(frame) == 40 * 39
    assert frame.value.tolist() == sums.reindex(pd.MultiIndex.from_frame(frame.iloc[:, :2]), fill_value=0).tolist()
