"""Each remedy is followed as it is printed, and must lead to the right panel."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

from censar import InputError, read_flows
from censar.data import countries
from censar.data.messages import Log, Refusal
from censar.data.reading.years import NO_YEAR, read_period
from censar.data.spellings import safe_matches
from tests.support.remedies import (
    assert_same_frames,
    flows_of,
    follow,
    follow_typed,
    note_with,
    offered,
    refusal,
    remedies,
)

CODES = ["BRA", "CHN", "DEU", "FRA", "ROU", "TUN", "USA", "ZAF"]
KEYS = ["exporter", "importer"]


def network(labels=CODES, seed=0):
    pairs = pd.DataFrame(itertools.permutations(labels, 2), columns=KEYS)
    return pairs.assign(value=np.random.default_rng(seed).lognormal(10, 1, len(pairs)).round())


FLOWS = network()
RIGHT = read_flows(FLOWS)
NODES = pd.DataFrame({"country": CODES, "gdp": np.arange(1.0, 9)})


def plus(table, *rows):
    return pd.concat([table, pd.DataFrame(rows, columns=table.columns)], ignore_index=True)


def records(column, *codes):
    """Split each flow into a record for each code, in shares that differ from pair to pair."""
    shares = np.random.default_rng(1).dirichlet(np.ones(len(codes)), len(FLOWS)).T
    return pd.concat(
        [FLOWS.assign(value=FLOWS.value * share, **{column: code}) for share, code in zip(shares, codes, strict=True)]
    )


def assert_right_flows(panel):
    pd.testing.assert_series_equal(flows_of(panel), flows_of(RIGHT), check_names=False)


SOUND_SUMS = {
    "products": records("hs", "9301", "9302", "9306"),
    "numbers that only look nested": records("line", 1, 10, 11),
    "months of a year": records("month", 1, 2, 3),
    "dates": records("date", "2014-01-05", "2014-02-05", "2014-03-01"),
    "years of order": records("order_year", 2001, 2002).assign(year=2014),
    "sizes": records("size", "S", "M", "X"),
    "the unit of another column": records("unit", "kg", "l").assign(quantity=3),
    "Comtrade's unit of quantity": records("qtyUnitAbbr", "kg", "u"),
    "converted currencies": records("currency", "EUR", "GBP").rename(columns={"value": "value_usd"}),
    "a count of units": records("units", 3, 12),
    "business units": records("business_unit", "land", "air"),
    "a flag": records("estimate_indicator", "yes", "no"),
    "names that extend others": records("item", "Rifle", "Rifle parts", "All terrain vehicles"),
    "dates of which some are blank": records("date", "2014-01-05", "").assign(year=2014),
    "a country of origin": records("made_in", "", "").assign(made_in=lambda t: ["CHN", *t.exporter[1:]]),
    "shipments": records("code", 1, 2).drop(columns="code"),
}


@pytest.mark.parametrize("table", SOUND_SUMS.values(), ids=list(SOUND_SUMS))
def test_parts_of_a_flow_are_summed_on_advice(table):
    options = {"value_column": table.columns[2]}
    assert_right_flows(follow(refusal(table, **options), "sum_repeats", table, **options))


UNSOUND_SUMS = {
    "is a direction": [
        records("flow", "Export", "Import"),
        records("Trade Flow Code", 1, 2),
        records("kind", "X", "RX"),
        records("way", "in", "out"),
    ],
    "says who reported": [pd.concat([FLOWS.assign(src=FLOWS.exporter), FLOWS.assign(src=FLOWS.importer)])],
    "add years together": [records("jahr", 2013, 2014), records("when", "2013m1", "2014m1")],
    "add up the periods": [records("period", "early", "late"), records("wave", 1, 2)],
    "add up versions": [records("freqCode", "A", "M")],
    "periods of different lengths": [
        pd.concat([FLOWS.assign(period="2013"), records("period", "2013M01", "2013M02")]),
        pd.concat([FLOWS.assign(period=201352), FLOWS.assign(period=201301)]),
        pd.concat([FLOWS.assign(period="2013Q1"), records("period", "2013-01", "2013-02")]).assign(year=2013),
    ],
    "different units": [
        records("unit", "USD", "kg").assign(quantity=1),
        records("Unit", "tonnes", "head"),
        records("currency", "EUR", "GBP"),
        records("Element", "Export Value", "Export Quantity"),
        records("what", "value", "weight"),
    ],
    "total beside its parts": [records("code", "TOTAL", "93"), records("sex", "_T", "F")],
    "take in": [pd.concat([records("hs", "93", "94"), records("hs", "9301", "9401")])],
}


@pytest.mark.parametrize(
    ("reason", "table"), [(key, table) for key, tables in UNSOUND_SUMS.items() for table in tables]
)
@pytest.mark.parametrize("sum_repeats", [False, True])
def test_a_sum_that_cannot_be_right_is_neither_made_nor_offered(reason, table, sum_repeats):
    message = refusal(table, sum_repeats=sum_repeats)
    assert reason in message and f"differ in '{table.columns[3]}'" in message
    assert "--sum-repeats" not in message


def test_a_sum_that_may_be_right_is_made_with_a_warning():
    nested = pd.concat([FLOWS.assign(hs="93"), records("hs", "9301", "9302").query("hs == '9301'")])
    assert "'93' seems to take in '9301'" in note_with(read_flows(nested, sum_repeats=True), "summed")
    panel = read_flows(records("date", "2013", "2013-05-01"), sum_repeats=True)
    assert "different lengths (year, day)" in note_with(panel, "summed")
    assert_right_flows(panel)


def test_a_total_among_the_records_is_found_by_its_sums():
    table = pd.concat([records("motCode", 1000, 2100, 3200), FLOWS.assign(motCode=0)])
    assert_right_flows(follow(refusal(table, sum_repeats=True), "where", table))
    assert offered(refusal(table.iloc[:-1], sum_repeats=True)) == set()  # one pair has no total, and would be lost


def test_a_column_of_years_is_named():
    flows = pd.concat([FLOWS.assign(jahr=2013), network(seed=1).assign(jahr=2014)])
    assert flows_of(follow(refusal(flows), "year_column", flows), 2013).tolist() == FLOWS.value.tolist()
    nodes = pd.concat([NODES.assign(jahr=2013), NODES.assign(jahr=2014, gdp=0.0)])
    flows = flows.rename(columns={"jahr": "year"})
    panel = follow(refusal(flows, nodes=nodes), "year_column", flows, nodes=nodes)
    assert panel.frame(2013).gdp_exporter.max() == 8 and panel.frame(2014).gdp_exporter.max() == 0
    apart = FLOWS.assign(jahr=2013 + FLOWS.index % 2)
    assert follow(note_with(read_flows(apart), "no year column"), "year_column", apart).years == (2013, 2014)


def test_copies_are_called_copies():
    twice = pd.concat([FLOWS, FLOWS])
    assert "alike in every column. Delete the copies" in refusal(twice)
    assert "if they are copies, delete them" in note_with(read_flows(twice, sum_repeats=True), "summed")
    assert "differ in 'gdp' ('7', '9')" in refusal(FLOWS, nodes=plus(NODES, ("USA", 9.0)))


def test_a_reporters_imports_are_not_taken_for_exports_in_silence():
    table = FLOWS.set_axis(["reporter", "partner", "value"], axis=1)
    table = table.assign(flow=np.where(table.index % 3, "Export", "Import"))
    options = {"exporter_column": "reporter", "importer_column": "partner"}
    note = note_with(read_flows(table, **options), "seems to mark a flow from 'partner' to 'reporter'")
    assert flows_of(follow(note, "where", table, **options)).sum() == table.value[table.flow == "Export"].sum()


@pytest.mark.parametrize(
    ("cell", "year"),
    [
        *[(cell, 2013) for cell in ("2013M01", "2013m1", "2013-M12", "201352", "2013-14", "2013/2014", "FY2013")],
        *[(cell, 2013) for cell in ("2013 Q1", "Q4 2013", "2013H2", "2013-W05", "2013-Jan", "Jan 2013", "20130105")],
        ("1999-00", 1999),
        *[
            (cell, NO_YEAR)
            for cell in ("2013M13", "2013-15", "2010-2014", "201313", "2013Q5", "2013 total", "Total 2013")
        ],
    ],
)
def test_periods(cell, year):
    assert read_period(cell).year == year


REAL_NEIGHBOURS = [
    ("TUN", "TWN"),
    ("Belarus", "AUS"),
    ("Niger", "Nigeria"),
    ("Austria", "Australia"),
    ("Australia", "AUS"),  # Austria to Polity
    ("Slovakia", "Slovenia"),
    ("Iceland", "Ireland"),
    ("Gambia", "Zambia"),
    ("Sudan", "South Sudan"),
    ("Congo, Rep.", "Congo, Dem. Rep."),
    ("Somalia", "Somaliland"),
    ("firm 101", "firm 102"),
    ("1.23", "12.3"),
]


@pytest.mark.parametrize(("ours", "theirs"), REAL_NEIGHBOURS + [pair[::-1] for pair in REAL_NEIGHBOURS])
def test_another_country_is_never_suggested(ours, theirs):
    labels = ["CHN", "DEU", "FRA", "USA"]
    flows = network([*labels, ours])
    messages = [
        refusal(flows, nodes=pd.DataFrame({"country": [*labels, theirs], "gdp": 1.0})),
        refusal(flows, countries=[*labels, theirs]),
        refusal(flows, exclude=[theirs]),
        refusal(flows, rename={theirs: "X"}),
        refusal(flows, where={"exporter": theirs}),
    ]
    for message in messages:
        assert repr(theirs) in message and "Did you mean" not in message and "rename" not in offered(message)


@pytest.mark.parametrize("labels", [list(countries.names()), list(countries.names().values())], ids=["codes", "names"])
def test_no_country_matches_any_other(labels):
    assert len(labels) > 240
    for bit in range(9):  # any two positions differ in some bit
        ours = [label for at, label in enumerate(labels) if at >> bit & 1]
        assert safe_matches(ours, [label for label in labels if label not in ours]) == {}


def test_safe_renames_are_offered_together(tmp_path):
    flows = network(["CHN", "DEU", "ROU", "USA", "Côte d'Ivoire", "KOR", "Argentina", "$HOME"])
    nodes = NODES.assign(country=["CHN", "Germany", "ROM", "US", "Cote d'Ivoire", "Korea, Rep.", "Argentnia", "$home"])
    message = refusal(flows, nodes=nodes)
    panel = follow(message, "rename", flows, nodes=nodes)
    assert (
        panel.frame().groupby("exporter").gdp_exporter.first()[flows.exporter.unique()].tolist() == NODES.gdp.tolist()
    )
    flows.to_csv(tmp_path / "flows.csv", index=False)
    nodes.to_csv(tmp_path / "nodes.csv", index=False)
    words = (tmp_path / "flows.csv", "--nodes", tmp_path / "nodes.csv", "--formula", "value ~ 1")
    assert_same_frames(follow_typed(message, "rename", *words), panel)


def test_second_spellings_in_the_flows_are_mended_at_once():
    numbers = ["4", "8", "12", "156", "276"]
    right = network(numbers)
    flows = right.assign(importer=right.importer.str.zfill(3))
    panel = follow(refusal(flows), "rename", flows)
    assert flows_of(panel).rename(int).to_dict() == flows_of(read_flows(right)).rename(int).to_dict()
    flows = FLOWS.assign(importer=FLOWS.importer.replace("ROU", "ROM"))
    panel = follow(note_with(read_flows(flows), "read as different countries"), "rename", flows)
    assert sorted(flows_of(panel)) == sorted(FLOWS.value)


def test_padding_is_ignored_only_where_it_tells_nothing_apart():
    flows = network(["1", "2", "3", "4"])
    assert "'1'" in refusal(flows, nodes=pd.DataFrame({"country": ["01", "001", "2", "3", "4"], "gdp": 1.0}))
    distance = flows.rename(columns={"value": "km"}).replace({"1": "001", "2": "002"})
    frame = read_flows(flows, pairs=distance).frame()
    assert frame.km.tolist() == frame.value.tolist()


def test_a_code_is_matched_as_a_number_only_if_that_is_safe():
    table = records("code", "0210", "0227", "417.0")
    panel = read_flows(table, where={"code": [210, 417]}, sum_repeats=True)
    assert "Read '210' as '0210'" in note_with(panel, "kept 112 of 168 rows")
    assert "only '2'" in refusal(records("code", "1", "01", "2"), where={"code": "02"})
    long = records("code", "90071992547409921", "90071992547409922")
    assert note_with(read_flows(long, where={"code": "90071992547409921"}), "kept 56 of 112 rows")
    assert "Did you mean" not in refusal(records("code", "HS9301", "HS9302"), where={"code": "HS9303"})


@pytest.mark.parametrize("options", [{}, {"complete": True}])
def test_letters_of_another_system_are_refused_even_where_they_match(options):
    flows = network(["AUS", "AUT", "BRA", "CAN", "CHN", "DEU", "USA"])
    polity = pd.DataFrame({"country": ["AUL", "AUS", "BRA", "CAN", "CHN", "GMY", "USA"], "polity": 1.0})
    message = refusal(flows, nodes=polity, **options)
    assert "'AUS' is Austria in its codes" in message and "but Australia" in message and not offered(message)


def test_dropping_countries_is_not_offered_if_the_codes_may_differ():
    flows = network([str(code) for code in (20, 40, 70, 76, 156, 276, 840)])
    message = refusal(flows, nodes=pd.DataFrame({"ccode": [2, 20, 40, 70, 140, 255, 710], "gdp": 1.0}))
    assert "may use different codes" in message and "--complete" not in message
    nodes = NODES.iloc[1:]
    panel = follow(refusal(FLOWS, nodes=nodes), "complete", FLOWS, nodes=nodes)
    assert_same_frames(
        panel, read_flows(network(CODES).query("'BRA' not in exporter and 'BRA' not in importer"), nodes)
    )


def test_a_misspelt_choice_does_not_become_a_country_without_flows():
    flows = FLOWS.replace("ROU", "ROM")
    assert "Did you mean 'ROM'" in refusal(flows, nodes=NODES, countries=CODES, balanced=True)


def test_countries_that_a_filter_removes_are_named_and_can_be_kept():
    table = FLOWS.assign(code=np.where((FLOWS.exporter == "ZAF") | (FLOWS.importer == "ZAF"), 1, 2))
    assert "'ZAF'" in note_with(read_flows(table, where={"code": 2}), "leave no flow")
    panel = read_flows(table, where={"code": 2}, countries=CODES, balanced=True)
    assert flows_of(panel).tolist() == (table.value * (table.code == 2)).tolist()


def with_total(flows, name="ZZZ", partners=CODES):
    sums = flows[flows.importer.isin(partners)].groupby("exporter", as_index=False).value.sum()
    return sums.assign(importer=name)


TOTALS = {
    "rounded": pd.concat([FLOWS, with_total(FLOWS).round(-2)]),
    "beside regions": pd.concat(
        [FLOWS, with_total(FLOWS), with_total(FLOWS, "R1", CODES[:4]), with_total(FLOWS, "R2", CODES[4:])]
    ),
    "of one reporter": pd.concat([FLOWS, with_total(FLOWS).iloc[:1]]),
    "of records": pd.concat([records("hs", 1, 2), with_total(FLOWS).assign(hs=1)]),
    "with domestic sales": pd.concat([FLOWS, FLOWS.drop_duplicates("exporter").assign(importer=CODES)]).pipe(
        lambda flows: pd.concat([flows, with_total(flows)])
    ),
    "as a pivot table's margins": FLOWS.pivot_table("value", *KEYS, "sum", 0, margins=True, margins_name="ZZZ"),
}


@pytest.mark.parametrize("table", TOTALS.values(), ids=list(TOTALS))
def test_totals_of_many_kinds(table):
    assert "'ZZZ' looks like a total" in refusal(table, sum_repeats=True, drop_self_flows=True)


def test_a_total_over_more_than_the_listed_partners_gets_a_note():
    flows = pd.concat([FLOWS, with_total(FLOWS).eval("value = value * 1.7")])
    assert_right_flows(follow(note_with(read_flows(flows), "If it is a total"), "exclude", flows))


def test_a_total_is_kept_if_it_is_named_among_the_countries():
    panel = read_flows(pd.concat([FLOWS, with_total(FLOWS)]), countries=[*CODES, "ZZZ"])
    assert len(panel.frame()) == 72 and note_with(panel, "kept as a country, as asked")


@pytest.mark.parametrize("counts", [False, True])
def test_random_networks_have_no_total(counts):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        flows = network([f"n{at}" for at in range(rng.integers(5, 14))], seed).sample(frac=0.6, random_state=seed)
        if counts:
            flows = flows.assign(value=rng.geometric(0.5, len(flows)))
        assert not [note for note in read_flows(flows).notes if "total" in note]


@pytest.mark.parametrize("mark", ["NA", "NaN", "#N/A", "..", "NULL"])
def test_a_missing_label_is_no_country(mark):
    flows = plus(FLOWS, ("USA", mark, 5.0))
    assert_right_flows(follow(refusal(flows), "exclude", flows))
    names = plus(network(["Chile", "Peru", "Fiji", "Japan"]), ("Peru", mark, 5.0))
    assert len(follow(note_with(read_flows(names), "is read as a country"), "exclude", names).frame()) == 12


def test_na_among_two_letter_codes_is_namibia():
    assert len(read_flows(network(["NA", "ZA", "DE", "US"])).notes) == 1  # that there is no year


def test_advice_on_absent_pairs_leaves_blank_flows_alone():
    flows = FLOWS.iloc[1:].assign(value=lambda table: table.value.mask(table.index == 1, 0))
    message = refusal(flows)
    assert flows_of(follow(message, "absent", flows, value="zero")).tolist()[:3] == [0, 0, FLOWS.value[2]]
    assert flows_of(follow(message, "absent", flows, value="unknown")).isna().tolist()[:2] == [True, False]
    assert len(follow(message, "absent", flows, value="impossible").frame()) == 55
    assert len(follow(message, "complete", flows).frame()) == 42
    blank = flows.assign(value=flows.value.mask(flows.index == 2))
    with pytest.raises(InputError, match="is missing"):
        follow(message, "absent", blank, value="zero")


def test_advice_on_single_flows():
    blank = FLOWS.assign(value=FLOWS.value.mask(FLOWS.index == 0))
    assert flows_of(follow(refusal(blank), "missing", blank, value="zero")).iloc[0] == 0
    assert flows_of(follow(refusal(blank), "missing", blank, value="unknown")).isna().sum() == 1
    negative = blank.fillna(-3)
    assert flows_of(follow(refusal(negative), "allow_negative", negative)).iloc[0] == -3
    domestic = plus(FLOWS, ("USA", "USA", 5.0))
    assert_right_flows(follow(refusal(domestic), "drop_self_flows", domestic))


def test_advice_on_pairs_that_are_listed_once():
    allies = pd.DataFrame({"exporter": ["DEU"], "importer": ["USA"], "ally": 1})
    message = refusal(FLOWS, sparse_pairs=allies)
    assert follow(message, "symmetric", FLOWS, sparse_pairs=allies).frame().ally.sum() == 2
    assert follow(message, "directed", FLOWS, sparse_pairs=allies).frame().ally.sum() == 1


def test_other_columns_serve_a_reverse_flow_only_if_they_are_symmetric():
    once = FLOWS.query("exporter < importer").rename(columns={"value": "exports"})
    once = once.assign(imports=once.exports + 1, km=np.arange(28.0), gdp1=once.exporter.map(CODES.index))
    options = {"value_column": "exports", "reverse_column": "imports"}
    with pytest.raises(InputError) as caught:
        read_flows(once, **options).find_column("km")
    frame = follow(str(caught.value), "symmetric", once, **options).frame().set_index(KEYS)
    assert list(frame) == ["exports", "km"]
    assert (frame.loc["DEU", "BRA"] - frame.loc["BRA", "DEU"]).tolist() == [1, 0]
    assert "column 'imports', row 0" in refusal(once.assign(imports=once.imports.mask(once.index == 0, -9)), **options)
    assert "listed in both directions" in refusal(FLOWS.assign(back=1.0), reverse_column="back")
    assert "a second column of flows" in refusal(once, value_column="exports", reverse_column="exports")


def test_a_year_without_a_report():
    flows = pd.concat([FLOWS.assign(year=year) for year in (2000, 2001, 2002)])
    flows = flows.query("not (importer == 'USA' and year == 2001)")
    panel = follow(note_with(read_flows(flows), "no imports of 1 country: 'USA' (2001)"), "reported_by", flows)
    assert [flows_of(panel, year).isna().sum() for year in panel.years] == [0, 7, 0]


def test_blank_flows_of_a_country_that_does_not_report_stay_unknown():
    flows = FLOWS.assign(value=FLOWS.value.mask((FLOWS.exporter == "USA") | (FLOWS.index == 0)))
    values = flows_of(read_flows(flows, missing="zero", reported_by="exporter"))
    assert values.iloc[0] == 0 and values.isna().sum() == values["USA"].isna().sum() == 7


def test_a_label_with_a_comma_survives_the_shell(tmp_path):
    flows = pd.concat([FLOWS, with_total(FLOWS, 'World, "all" $x')])
    flows.to_csv(tmp_path / "flows.csv", index=False)
    message = refusal(flows)
    assert remedies(message)[0][1] == ['World, "all" $x']
    assert_right_flows(follow_typed(message, "exclude", tmp_path / "flows.csv", "--formula", "value ~ 1"))


def test_problems_are_values():
    log = Log()
    with log.attempt():
        raise Refusal(["one\nof two lines", "two"])
    with log.attempt():
        raise InputError("three\nlikewise")
    with pytest.raises(Refusal) as caught:
        log.stop_if_problems()
    assert pickle.loads(pickle.dumps(caught.value)).problems == ("one\nof two lines", "two", "three\nlikewise")


ALARMS = ("total", "read as a country", "different countries", "both directions", "bipartite", "seems to mark")


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("paper/flows.csv", {}),
        ("paper/sporting.csv", {}),
        ("other/gravity_zeros.csv", {"absent": "impossible"}),
        ("other/nisat_records_2007_2011.csv", {"sum_repeats": True, "top": 50}),
        ("mirror/arms_2003.csv", {}),
        ("mirror/cereals_2003.csv", {}),
        ("mirror/gems_2003.csv", {}),
        ("mirror/wood_2005_2014.csv.gz", {}),
    ],
)
def test_real_tables_raise_no_alarm(shared, file, options):
    notes = " ".join(read_flows(shared / "data" / file, **options).notes)
    assert [alarm for alarm in (*ALARMS, "true zeros") if alarm in notes] == []


def test_comtrades_non_reporters_are_found(shared):
    folder = shared / "data" / "mirror"
    options = {"value_column": "exporter_report", "missing": "zero", "reported_by": "exporter"}
    frame = read_flows(folder / "arms_2003_world.csv", **options).frame()
    unknown = set(frame.exporter[frame.exporter_report.isna()])
    reporters = pd.read_csv(folder / "reporters_2003.csv").query("reports_exports == 1").country
    assert set(frame.exporter) - set(reporters) <= unknown < set(frame.exporter)
