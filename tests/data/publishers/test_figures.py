"""No figure is not 0, units are not added up, odd layouts are read or named, and the user's options are obeyed."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from censar import InputError, read_flows
from censar.data.publishers import download
from tests.support.downloads import NUMBERS, SIX, by_country, column, noted, positive, record, ring, write
from tests.support.downloads import write_comtrade as comtrade_file

PAIRS = list(permutations(SIX[:4], 2))
EXPORTS = [record(a, "X", b, 1200, netWgt=5) for a, b in PAIRS]


def test_a_zero_weight_beside_a_trade_value_is_unknown():
    rows = [EXPORTS[0] | {"netWgt": 0}, EXPORTS[1] | {"netWgt": 0, "primaryValue": 0}, *EXPORTS[2:]]
    panel = read_flows(pd.DataFrame(rows), value_column="netWgt")
    np.testing.assert_array_equal(column(panel, "netWgt")["AUS"], [np.nan, 0, 5])
    assert noted(panel, "no figure in 1 row")


def test_a_column_without_any_figure_is_refused():
    with pytest.raises(InputError, match="no figure in the column 'netWgt'"):
        read_flows(pd.DataFrame(EXPORTS).assign(netWgt=0), value_column="netWgt")


@pytest.mark.parametrize("without_figure", ["X", "M"])
def test_on_either_side_silence_does_not_beat_a_row_without_a_figure(without_figure):
    both = [record(a, "X", b, 9) for a, b in PAIRS[1:]] + [record(b, "M", a, 9) for a, b in PAIRS[1:]]
    reporter, partner = ("AUS", "AUT") if without_figure == "X" else ("AUT", "AUS")
    panel = read_flows(pd.DataFrame([*both, record(reporter, without_figure, partner, "")]), side="either")
    assert np.isnan(column(panel)["AUS", "AUT"])


def test_quantities_in_different_units_are_refused_and_each_remedy_works():
    kilos = pd.DataFrame(EXPORTS).assign(cmdCode="4401", qty=5000, qtyUnitAbbr="kg")
    table = pd.concat([kilos, kilos.assign(cmdCode="4403", qty=20, qtyUnitAbbr="m³")])
    with pytest.raises(InputError, match=r"'kg', 'm³' of the column 'qtyUnitAbbr'.*'netWgt'.*where="):
        read_flows(table, value_column="qty")
    assert set(column(read_flows(table, value_column="netWgt"), "netWgt")) == {10}
    assert set(column(read_flows(table, value_column="qty", commodities="4403"), "qty")) == {20}
    assert set(column(read_flows(table, value_column="qty", where={"qtyUnitAbbr": "kg"}), "qty")) == {5000}


def test_bacis_quantity_of_zero_is_unknown():
    table = pd.DataFrame([(2021, NUMBERS[a], NUMBERS[b], 930200, 1.5, 2) for a, b in PAIRS], columns=list("tijkvq"))
    table.loc[0, "q"] = 0
    np.testing.assert_array_equal(column(read_flows(table, value_column="q"), "q")["AUS"], [np.nan, 2, 2])


REGISTER = pd.DataFrame(
    {
        "Supplier": ["France", "France", "Italy", "India", "Greece"],
        "Recipient": ["India", "India", "Greece", "France", "Italy"],
        "Armament category": ["Missiles", "Ships", "Ships", "Ships", "Ships"],
        "Order date": 1990,
        "Numbers delivered": [500, 2, 1, 1, 1],
        "Delivery year": 1999,
        "TIV delivery values": [5, 80, 40, 40, None],
    }
)


def test_missiles_and_ships_are_not_added_up():
    with pytest.raises(InputError, match="counts 'Missiles', 'Ships'"):
        read_flows(REGISTER, value_column="Numbers delivered")
    ships = read_flows(REGISTER, value_column="Numbers delivered", where={"Armament category": "Ships"})
    assert column(ships, "Numbers delivered")["FRA", "IND"] == 2


def test_a_delivery_without_a_figure_is_unknown():
    np.testing.assert_array_equal(column(read_flows(REGISTER))["GRC"], [0, 0, np.nan])


def test_the_year_that_the_user_names_is_the_year():
    options = {"value_column": "TIV delivery values"}
    assert read_flows(REGISTER[1:], year_column="Order date", missing="unknown", **options).years == (1990,)
    assert read_flows(REGISTER, year_column="Delivery year", **options).countries(1999)[0] == "FRA"


def test_a_column_of_the_users_called_value_is_the_flows_if_named():
    assert set(column(read_flows(pd.DataFrame(EXPORTS).assign(value=7), value_column="value"))) == {7}


def test_annual_figures_go_before_months_in_another_classification():
    months = pd.DataFrame(EXPORTS).assign(classificationCode="HS", period=202001, primaryValue=100)
    assert set(column(read_flows([pd.DataFrame(EXPORTS), months]))) == {1200}


def test_the_flow_is_read_from_its_name_where_the_code_is_zero():
    rows = pd.DataFrame([*EXPORTS, record("AUS", "RX", "AUT", 3), record("AUT", "M", "AUS", 9)])
    panel = read_flows(rows.rename(columns={"flowCode": "Trade Flow"}).assign(**{"Trade Flow Code": 0}))
    assert positive(panel) == dict.fromkeys(PAIRS, 1200)
    assert positive(panel, "mirror") == {("AUS", "AUT"): 9}


def test_comtrades_answer_to_an_empty_query(tmp_path):
    header = "Classification,Year,Trade Flow Code,Reporter Code,Partner Code,Trade Value (US$)\n"
    with pytest.raises(InputError, match=r"row 2: the download holds no data\. Comtrade says 'No data matches your"):
        read_flows(write(tmp_path / "comtrade.csv", header + "No data matches your query.,,,,,\n"))


@pytest.mark.parametrize("side", ["exporter", "importer", "either"])
def test_a_union_as_the_only_reporter(tmp_path, side):
    rows = [record("EU", "X", partner, 5, reporterDesc="EU-28") for partner in SIX]
    with pytest.raises(InputError, match=r"only from 'EU-28', which is no country.*member states"):
        read_flows(comtrade_file(tmp_path / "TradeData.csv", rows), side=side)


def test_columns_that_pandas_has_shifted(tmp_path):
    file = comtrade_file(
        tmp_path / "TradeData.csv", [{"typeCode": "C", "refYear": 0, "refMonth": 52} | row for row in EXPORTS]
    )
    with pytest.raises(InputError, match=r"shifted by one.*index_col=False"):
        read_flows(pd.read_csv(file, encoding="cp1252"))
    assert positive(read_flows(pd.read_csv(file, encoding="cp1252", index_col=False))) == dict.fromkeys(PAIRS, 1200)


def by_name(names):
    rows = [(1980, reporter, "Export", partner, 5) for reporter, partner in permutations(names, 2)]
    return pd.DataFrame(rows, columns=["refYear", "reporterDesc", "flowDesc", "partnerDesc", "primaryValue"])


def test_comtrades_own_names():
    names = {
        "Dem. Rep. of Germany (...1990)": "DDR",
        "Mayotte (Overseas France)": "MYT",
        "Norway, excluding Svalbard and Jan Mayen": "NOR",
        "USA and Puerto Rico (...1980)": "USA",
        "Southern African Customs Union (...1999)": "ZAF",
    }
    assert read_flows(by_name(names)).countries(1980) == tuple(names.values())


@pytest.mark.parametrize("name", ["codes_plus_partners.csv", "codes_legacy.csv"])
def test_every_name_in_comtrades_lists_is_the_country_of_its_number(shared, name):
    encoding = "cp1252" if "plus" in name else "utf-8"
    codes = pd.read_csv(shared / "data/publishers/comtrade" / name, usecols=[0, 1], encoding=encoding, index_col=False)
    rows = pd.DataFrame({"refYear": 1980, "flowCode": "X", "primaryValue": codes.index + 1})
    numbered = rows.assign(reporterCode=36, partnerCode=codes.iloc[:, 0])
    named = rows.assign(reporterDesc="Australia", partnerDesc=codes.iloc[:, 1])
    once = ~codes.iloc[:, 1].str.strip().duplicated()
    assert positive(read_flows(named[once])) == positive(read_flows(numbered[once]))


@pytest.mark.parametrize("encoding, options", [("cp1252", {}), ("cp850", {"encoding": "cp850"}), ("utf-16-le", {})])
def test_the_encoding_holds_for_an_accent_that_comes_late(tmp_path, monkeypatch, encoding, options):
    monkeypatch.setattr(download, "_HEAD_BYTES", 140)
    text = by_name(["France", "India", "Italy", "Spain", "Türkiye"]).to_csv(index=False)
    assert "TUR" in read_flows(write(tmp_path / "TradeData.csv", text, encoding), **options).countries(1980)


def test_a_point_in_a_file_with_semicolons_is_not_guessed(tmp_path):
    text = pd.DataFrame(EXPORTS).assign(primaryValue="141.891").to_csv(sep=";", index=False)
    file = write(tmp_path / "TradeData.csv", text)
    with pytest.raises(InputError, match="is ambiguous"):
        read_flows(file)
    assert set(column(read_flows(file, decimal=","))) == {141891}
    assert set(column(read_flows(file, decimal="."))) == {141.891}


def test_a_table_with_counterparts_is_not_the_world_banks():
    table = pd.DataFrame(PAIRS, columns=["Country Name", "Counterpart Country Name"])
    table = table.assign(**{"Country Code": 305, "Indicator Code": "TXG_FOB_USD", "2011": 5, "2012": 6})
    with pytest.raises(InputError, match="no columns that name the exporter and the importer"):
        read_flows(table)
    panel = read_flows(table, exporter_column="Country Name", importer_column="Counterpart Country Name")
    assert positive(panel, year=2011) == dict.fromkeys(PAIRS, 5)


FIGURES = dict(zip(SIX, range(1, 7), strict=True))
KEYS = pd.DataFrame({"Country Name": "Land", "Country Code": SIX, "Time": 2003, "Time Code": "YR2003"})
LONG = KEYS.assign(**{"Series Code": "NY.GDP", "Value": FIGURES.values()})


@pytest.mark.parametrize("table", [LONG, KEYS.assign(**{"GDP (US$) [NY.GDP]": FIGURES.values()})])
def test_a_series_with_years_in_rows_is_named_by_the_user_or_its_code(table):
    assert by_country(read_flows(ring(SIX), {"gdp": table}), "gdp") == FIGURES
    assert by_country(read_flows(ring(SIX), table), "NY_GDP") == FIGURES


def test_several_series_in_one_column_of_values():
    table = pd.concat([LONG, LONG.assign(**{"Series Code": "SP.POP", "Value": 9})])
    panel = read_flows(ring(SIX), table)
    assert by_country(panel, "NY_GDP") == FIGURES
    assert by_country(panel, "SP_POP") == dict.fromkeys(SIX, 9)
    with pytest.raises(InputError, match="repeats a country's series and year"):
        read_flows(ring(SIX), pd.concat([LONG, LONG]))


@pytest.mark.parametrize("code", ["-9.00", "-9,0"])
def test_a_code_for_no_value_with_decimals(code):
    states = pd.DataFrame({"ccode": [900, 305, 225, 92], "year": 2003, "cinc": 1, "milex": [code, "2", "3", "4"]})
    assert np.isnan(by_country(read_flows(ring(SIX[:4]), states), "milex")["AUS"])
