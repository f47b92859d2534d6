"""UN Comtrade's traps, each with invented rows."""

import gzip
import hashlib
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from censar import InputError, read_flows
from censar.data.publishers import download
from tests.support.downloads import column, noted, positive, record, write, write_comtrade
from tests.support.runs import command

BASE = [
    record("USA", "X", "FRA", 10),
    record("USA", "X", "IND", 20),
    record("USA", "M", "FRA", 7),
    record("FRA", "X", "USA", 5),
    record("FRA", "M", "USA", 11),
    record("FRA", "M", "TWN", 3),
    record("AUS", "X", "USA", 2),
    record("AUS", "M", "FRA", 4),
]
EXPORTS = {("AUS", "USA"): 2, ("FRA", "USA"): 5, ("USA", "FRA"): 10, ("USA", "IND"): 20}
IMPORTS = {("FRA", "AUS"): 4, ("FRA", "USA"): 7, ("TWN", "FRA"): 3, ("USA", "FRA"): 11}


@pytest.fixture
def read(tmp_path):
    return lambda records, **options: read_flows(write_comtrade(tmp_path / "TradeData.csv", records), **options)


def test_the_flow_code_gives_the_direction_and_the_other_side_is_the_mirror(read):
    panel = read(BASE)
    assert (positive(panel), positive(panel, "mirror")) == (EXPORTS, IMPORTS)
    assert panel.names["TWN"] == "Taiwan"
    assert noted(panel, "TradeData.csv is from UN Comtrade")
    turned = read(BASE, side="importer")
    assert (positive(turned), positive(turned, "mirror")) == (IMPORTS, EXPORTS)


def test_either_side_prefers_the_exporter(read):
    panel = read(BASE, side="either")
    assert positive(panel) == IMPORTS | EXPORTS
    assert column(panel)["IND", "USA"] == 0
    assert np.isnan(column(panel)["IND", "TWN"])
    assert column(panel, "mirror")["FRA", "AUS"] == 0


def test_a_country_that_did_not_report_has_unknown_flows(read):
    panel = read(BASE)
    value, mirror = column(panel), column(panel, "mirror")
    assert set(value[value.isna()].index.get_level_values("exporter")) == {"IND", "TWN"}
    assert value[["IND", "TWN"]].isna().all()
    assert value["USA", "AUS"] == 0
    assert mirror["IND", "USA"] == 0
    assert np.isnan(mirror["USA", "IND"])
    assert noted(panel, "unknown, not zeros: IND, TWN")


def test_reporting_is_by_year_and_by_direction(read):
    later = [row | {"refYear": 2021, "period": 2021} for row in BASE if row != record("AUS", "X", "USA", 2)]
    panel = read(BASE + later)
    assert column(panel, year=2020)["AUS"].notna().all()
    assert column(panel, year=2021)["AUS"].isna().all()
    assert noted(panel, "those that report imports (AUS (2021))")


def test_a_report_of_other_goods_makes_zeros_only_in_a_file_with_the_chosen_ones(read, tmp_path):
    other = record("IND", "X", "USA", 9, "71")
    assert (column(read([*BASE, other], commodities="93"))["IND"] == 0).all()
    files = [write_comtrade(tmp_path / "a.csv", BASE), write_comtrade(tmp_path / "b.csv", [other])]
    assert column(read_flows(files, commodities="93"))["IND"].isna().all()


def test_a_total_without_partners_makes_no_zeros(read):
    assert column(read([*BASE, record("IND", "X", "World", 50)]))["IND"].isna().all()


def test_partners_that_were_not_downloaded_are_unknown(read):
    rows = [*BASE, record("USA", "X", "World", 100), record("CHE", "X", "USA", 1)]
    value = column(read(rows))
    assert np.isnan(value["USA", "CHE"])
    assert value["USA", "TWN"] == value["FRA", "CHE"] == 0
    assert np.isnan(column(read(BASE, where={"partnerCode": [251, 842, 699]}))["USA", "AUS"])


def test_the_user_may_say_what_unlisted_flows_are(read):
    assert column(read(BASE, absent="zero")).notna().all()
    assert column(read(BASE, missing="zero")).notna().all()
    assert column(read(BASE, absent="unknown")).dropna().to_dict() == EXPORTS
    assert column(read(BASE, absent="impossible")).to_dict() == EXPORTS


def test_complete_keeps_the_reporters_whatever_the_mirror_lacks(read):
    rows = [*BASE, record("CHE", "X", "USA", 1)]
    assert read(rows, complete=True).countries(2020) == ("AUS", "CHE", "FRA", "USA")
    assert len(read(rows, complete=True, missing="unknown").countries(2020)) == 6


REPEATS = {
    "world": [record("USA", "X", "World", 30)],
    "areas": [record("USA", "X", "Areas", 8), record("USA", "X", 637, 8), record("FRA", "X", 492, 1)],
    "re-exports": [record("USA", flow, "FRA", 6) for flow in ("RX", "DX", "RM", "XIP")],
    "transport": [record("USA", "X", "FRA", 4, motCode=1000), record("USA", "X", "FRA", 6, motCode=2100)],
    "customs": [record("USA", "X", "FRA", 10, customsCode="C03")],
    "second partner": [record("USA", "X", "FRA", 10, partner2Code=276)],
    "months": [record("USA", "X", "FRA", 5, period=202001), record("USA", "X", "FRA", 5, period=202002)],
    "parts": [record("USA", "X", "FRA", 10, "9302"), record("USA", "X", "FRA", 10, "930200")],
    "copies": BASE[:3],
    "revisions": [record("USA", "X", "FRA", 9, classificationCode="H0")],
    "a union": [record("EU", "X", "USA", 500)],
    "self-flows": [record("FRA", "M", "FRA", 9)],
}


@pytest.mark.parametrize("kind", REPEATS)
def test_nothing_is_counted_twice_and_a_note_says_so(read, kind):
    panel = read(REPEATS[kind] + BASE)
    assert (positive(panel), positive(panel, "mirror")) == (EXPORTS, IMPORTS)
    assert set(panel.notes) - set(read(BASE).notes)


@settings(max_examples=5)
@given(
    st.permutations(BASE + [row for rows in REPEATS.values() for row in rows]), st.integers(2, 20), st.integers(1, 20)
)
def test_neither_order_nor_chunks_nor_files_matter(tmp_path_factory, rows, chunk, cut):
    folder = tmp_path_factory.mktemp("parts")
    files = [write_comtrade(folder / "a.csv", rows[:cut]), write_comtrade(folder / "b.csv", rows[cut:])]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(download, "CHUNK_ROWS", chunk)
        panel = read_flows(files)
    assert (positive(panel), positive(panel, "mirror")) == (EXPORTS, IMPORTS)
    assert panel.sources == {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files}


def test_without_a_total_one_breakdown_is_summed(read):
    rows = [
        record("CHE", "X", "FRA", 4, motCode=1000),
        record("CHE", "X", "FRA", 6, motCode=2100),
        record("CHE", "X", "FRA", 10, customsCode="C03"),
        record("CHE", "X", "FRA", 4, customsCode="C03", motCode=1000),
    ]
    assert column(read(BASE + rows))["CHE", "FRA"] == 10


def test_months_are_summed_and_a_short_year_is_noted(read):
    panel = read([row | {"period": 202000 + month} for row in BASE for month in (1, 2, 3)])
    assert positive(panel) == {pair: 3 * value for pair, value in EXPORTS.items()}
    assert noted(panel, "fewer than twelve months")


TREE = {"TOTAL": 1000, "93": 100, "9301": 60, "930110": 60, "9302": 40, "930200": 40, "01": 5, "0101": 5, "10": 7}


@pytest.mark.parametrize(
    "options, expected",
    [
        ({}, 1000),
        ({"commodities": "93"}, 100),
        ({"commodities": ["93", "9302"]}, 100),
        ({"commodities": ["9302", "01"]}, 45),
        ({"commodities": "930"}, 100),
        ({"commodities": "1*"}, 7),
        ({"where": {"cmdCode": 9301}}, 60),
        ({"commodities": "93", "where_not": {"cmdCode": "930200"}}, 60),
        ({"where_not": {"cmdCode": "TOTAL"}}, 112),
    ],
)
def test_commodities_are_chosen_by_code_or_prefix(read, options, expected):
    rows = [row | {"cmdCode": code, "primaryValue": value} for row in BASE for code, value in TREE.items()]
    assert set(positive(read(rows, **options)).values()) == {expected}


def test_a_code_that_lost_its_leading_zero_is_not_part_of_another_chapter(read):
    rows = [row | {"cmdCode": code, "primaryValue": value} for row in BASE for code, value in ((101, 5), (10, 7))]
    assert set(positive(read(rows)).values()) == {12}
    with pytest.raises(InputError, match=r"may have lost a leading zero. Write '01'"):
        read(rows, commodities=1)


def test_each_exporters_share_to_unspecified_partners(read):
    panel = read(
        [*BASE, record("USA", "X", "Areas", 6), record("USA", "X", "Special", 4), record("CHE", "X", "Areas", 1)]
    )
    shares = panel.frame().groupby("exporter")["unspecified_exporter"].first().dropna()
    assert shares.to_dict() == {"AUS": 0, "CHE": 1, "FRA": 0, "USA": 0.25}
    assert noted(panel, "unspecified partners, up to 'CHE' (100.0%), 'USA' (25.0%)")


def test_an_unknown_code_is_listed_with_its_share(read):
    assert noted(read([*BASE, record("USA", "X", 999, 37)]), "'999' (50.0%)")


def test_another_column_as_the_flows_has_unknown_blanks(read):
    weights = column(read([BASE[0] | {"netWgt": 3}, *BASE[1:]], value_column="netWgt"), "netWgt")
    assert (weights["USA", "FRA"], weights["USA", "AUS"]) == (3, 0)
    assert np.isnan(weights["USA", "IND"])


def legacy(records):
    frame = pd.DataFrame(records)
    return pd.DataFrame(
        {
            "Trade Value (US$)": frame["primaryValue"],
            "Classification": "H2",
            "Year": 2020,
            "Trade Flow Code": frame["flowCode"].map({"M": 1, "X": 2, "RX": 3, "RM": 4}),
            "Reporter Code": frame["reporterCode"],
            "Partner Code": frame["partnerCode"],
            "2nd Partner Code": "",
            "Mode of Transport Code": "",
            "Commodity Code": 93,
        }
    )


def test_every_layout_and_packing_gives_the_same_flows(tmp_path):
    current = pd.DataFrame(BASE)
    old = legacy([*BASE, record("USA", "RX", "FRA", 3), record("USA", "RM", "FRA", 3)])
    letters = {842: "USA", 251: "FRA", 699: "IND", 490: "S19", 36: "AUS"}
    lettered = current.assign(
        reporterISO=current.reporterCode.map(letters), partnerISO=current.partnerCode.map(letters)
    )
    (tmp_path / "bulk.gz").write_bytes(gzip.compress(current.to_csv(sep="\t", index=False).encode()))
    with zipfile.ZipFile(tmp_path / "legacy.zip", "w") as archive:
        archive.writestr("readme.txt", "Terms, of use")
        archive.writestr("one.csv", old[:4].to_csv(index=False))
        archive.writestr("two.csv", old[4:].to_csv(index=False))
    current.to_excel(tmp_path / "book.xlsx", index=False)
    sources = [
        current,
        lettered.drop(columns=["reporterCode", "partnerCode"]),
        current.rename(columns={"reporterCode": "reporter_code", "primaryValue": "PRIMARY_VALUE"}),
        write(tmp_path / "wide.csv", current.to_csv(sep=";", index=False), "utf-16"),
        write(tmp_path / "joined.csv", old[:4].to_csv(index=False) + "\n" + old[4:].to_csv(index=False), "utf-8-sig"),
        *(tmp_path / name for name in ("bulk.gz", "legacy.zip", "book.xlsx")),
    ]
    for source in sources:
        panel = read_flows(source)
        assert (positive(panel), positive(panel, "mirror")) == (EXPORTS, IMPORTS)


def test_naming_the_keys_gives_the_general_reader():
    exports = pd.DataFrame([row for row in BASE if row["flowCode"] == "X"])
    panel = read_flows(
        exports, exporter_column="reporterCode", importer_column="partnerCode", value_column="primaryValue"
    )
    assert column(panel, "primaryValue")["842", "251"] == 10
    assert noted(panel, "looks like a file of UN Comtrade") and not panel.names


@pytest.mark.parametrize(
    "rows, options, message",
    [
        ([record("USA", "X", "World", 1), record("FRA", "M", "World", 1)], {}, "has no partners"),
        ([row for row in BASE if row["flowCode"] == "M"], {}, r'only imports.*side="importer"'),
        ([record("USA", "RX", "FRA", 1)], {}, "neither exports nor imports"),
        ([*BASE, record("USA", "X", "FRA", 99)], {}, "row 2 and TradeData.csv, row 10 are the same record"),
        ([*BASE, record("USA", "X", "FRA", 9, classificationCode="S4")], {}, "mixes the classifications"),
        ([*BASE, record("CHE", "X", "FRA", -1)], {}, "'primaryValue', row 10: '-1' cannot be a flow"),
        ([*BASE, record("CHE", "X", "FRA", "many")], {}, "'primaryValue', row 10: 'many'"),
        ([*BASE, record("CHE", "X", "FRA", 1, refYear="?")], {}, "'refYear', row 10"),
        (BASE, {"commodities": "9302"}, "no commodity within.*It holds '93'"),
        (BASE, {"where": {"flowCode": "Export"}}, "never holds 'Export'"),
        (BASE, {"value_column": "arms"}, "no column 'arms'. Call the flows 'value'"),
        (BASE, {"side": "both"}, "exporter"),
        (BASE, {"reported_by": "exporter"}, "does not apply"),
    ],
)
def test_refusals(read, rows, options, message):
    with pytest.raises(InputError, match=message):
        read(rows, **options)


def test_a_header_alone_is_refused(tmp_path):
    with pytest.raises(InputError, match="no rows of data"):
        read_flows(write(tmp_path / "empty.csv", ",".join(BASE[0]) + "\n"))


def test_a_download_of_a_round_size_may_be_cut_off(read):
    assert noted(read(BASE * 62 + BASE[:4]), "exactly 500 rows")


def test_the_command_takes_several_files_a_side_and_commodities(tmp_path, capsys):
    files = [write_comtrade(tmp_path / "a.csv", BASE[:4]), write_comtrade(tmp_path / "b.csv", BASE[4:])]
    flags = ["--side", "importer", "--commodities", "93,71", "--formula", "value ~ 1"]
    command("check", *files, *flags)
    output = capsys.readouterr().err
    for words in ("a.csv (with 1 more file)", "the importer's own report", "No row has '71'"):
        assert words in output
