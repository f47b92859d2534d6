"""The publishers' real downloads, against figures looked up in the raw files."""

import json

import numpy as np
import pandas as pd
import pytest

from censar import InputError, read_flows
from tests.support.downloads import SIX, by_country, column, positive, ring
from tests.support.runs import command


@pytest.fixture(scope="module")
def files(shared):
    return shared / "data" / "publishers"


def test_comtrade_gives_the_reference_figures_on_both_sides(shared, files):
    old_letters = {"ARB": "ABW", "ROM": "ROU", "TMP": "TLS"}
    reference = pd.read_csv(shared / "data/mirror/arms_2003_world.csv").replace(old_letters)
    reference = reference.set_index(["exporter", "importer"])
    reports = {side: reference[f"{side}_report"].dropna().to_dict() for side in ("exporter", "importer")}
    for side, other in (("importer", "exporter"), ("exporter", "importer")):
        panel = read_flows(files / "comtrade/express_hs93_2003.csv", side=side)
        assert (positive(panel), positive(panel, "mirror")) == (reports[side], reports[other])
    assert len(panel.countries(2003)) == 212

    totals = pd.read_csv(shared / "data/mirror/reporters_2003.csv").replace(old_letters).set_index("country")
    totals = totals.dropna(subset="hs93_exports_to_world")
    expected = totals["hs93_exports_to_unspecified"].fillna(0) / totals["hs93_exports_to_world"]
    shares = pd.Series(by_country(panel, "unspecified")).dropna()
    assert shares.to_dict() == pytest.approx(expected.to_dict(), abs=1e-3)
    assert set(column(panel).dropna().index.get_level_values("exporter")) == set(totals.index)


@pytest.mark.parametrize("name", ["comtrade/plus_world_only_TradeData.csv", "sipri/import-export-values_1950-2024.csv"])
def test_files_with_no_partners_are_refused(files, name):
    with pytest.raises(InputError, match="has no partners"):
        read_flows(files / name)


def test_a_current_comtrade_download(files):
    panel = read_flows(files / "comtrade/plus_TradeData.csv")
    exports = column(panel)["CHN"]
    assert exports[SIX].tolist() == [78827035893, 5118761046, 7682844718, 1658942987, 6861226291, 81954841]
    assert (exports["TWN"], exports["DEU"]) == (81697006201, 116226631561)
    assert column(panel, "mirror")["CHN", "DEU"] == pytest.approx(206642208248.492, rel=1e-14)
    assert set(column(panel).dropna().index.get_level_values("exporter")) == {"CHN", "DEU", "USA"}


def test_a_legacy_bulk_file(files):
    panel = read_flows(files / "comtrade/legacy_bulk_hs44_1994.csv")
    assert column(panel)["USA"][SIX[:-1]].tolist() == [61881763, 6973132, 6006193, 1309505, 1035627]
    assert column(panel, "mirror")["DEU", "USA"] == 41397179


def test_baci(files):
    panel = read_flows(files / "baci/BACI_HS92_Y2021_V202301_head.csv")
    assert column(panel)["AFG"][["AUS", "AUT", "BMU"]].tolist() == pytest.approx([1365712, 1621903, 10])
    chosen = read_flows(files / "baci/BACI_HS92_Y2021_V202301_head.csv", commodities=["0712", "080211"], absent="zero")
    assert column(chosen)["AFG", "AUS"] == pytest.approx(1367 + 44398)


@pytest.mark.parametrize(
    "name, from_switzerland", [("trade-register.csv", 245 / 3), ("deliveries_trade_register.csv", 75)]
)
def test_sipri(files, name, from_switzerland):
    panel = read_flows(files / "sipri" / name)
    in_2018 = column(panel, year=2018)[[("AUT", "AUS"), ("CHE", "AUS"), ("ISR", "SLV")]]
    assert in_2018.tolist() == pytest.approx([0.6, from_switzerland, 1.12])
    assert column(panel, year=2020)["TWN", "SWZ"] == pytest.approx(2.1)


def test_a_sipri_row_that_is_broken_over_two_lines_counts(files):
    parts = [3.25 / 2, 3.25 / 3, 11.4, 40 / 3, 65.55 / 2]  # the first is the broken row
    assert column(read_flows(files / "sipri/trade-register.csv"), year=2010)["UKR", "THA"] == pytest.approx(sum(parts))


NODES = {
    "polity/p5v2018.csv": ("polity2", [10, 10, 10, 7, 10, -7]),
    "cow/NMC-60-abridged.csv": ("milex", [12212000, 1958000, 3486000, 106000, 378000, np.nan]),
    "worldbank/API_NY.GDP.MKTP.CD_DS2_en_csv_v2.zip": (
        "NY_GDP_MKTP_CD",
        [466853232382.062, 261695778781.038, 352914820747.011, 15046700000, 29697448108.2957, 2197612701.09852],
    ),
    "worldbank/API_NY.GDP.MKTP.KD_DS2_en_csv_v2_213435.csv": (
        "NY_GDP_MKTP_KD",
        [956646310281.468, 321358930178.288, 537618173222.303, 18338704970.0344, 35195471631.5843, 2612175410.09597],
    ),
}


@pytest.mark.parametrize("name", NODES)
def test_six_countries_get_their_own_figures(files, name):
    variable, expected = NODES[name]
    panel = read_flows(ring(SIX), files / name)
    np.testing.assert_array_equal(panel.frame().groupby("exporter")[f"{variable}_exporter"].first()[SIX], expected)


def test_polity_where_austria_differs_from_australia_and_iraq_has_no_score(files):
    panel = read_flows(ring(["AUS", "AUT", "CHE", "IRQ"], [1935, 2003]), files / "polity/p5v2018.csv")
    assert by_country(panel, "polity2", 1935) == {"AUS": 10, "AUT": -9, "CHE": 10, "IRQ": -4}
    assert np.isnan(by_country(panel, "polity", 2003)["IRQ"])


def test_ucdp(files):
    panel = read_flows(ring(SIX, [1991, 1992]), files / "ucdp/ucdp-prio-acd-191.csv")
    assert by_country(panel, "conflict", 1991) == dict.fromkeys(SIX, 0) | {"SLV": 1}
    assert by_country(panel, "conflict", 1992) == dict.fromkeys(SIX, 0)


def test_distances_and_alliances(files):
    flows = ring([*SIX, "USA", "DEU"])
    panel = read_flows(flows, pairs=files / "gleditsch/capdist.csv", sparse_pairs=files / "atop/atop3_0dy.csv")
    assert column(panel, "kmdist")["USA"][[*SIX, "DEU"]].tolist() == [15923, 7130, 6629, 3024, 7122, 13287, 6739]
    assert column(panel, "atopally")["USA"][SIX].tolist() == [1, 1, 1, 1, 1, 0]
    assert column(panel, "defense")[:, "USA"][SIX].tolist() == [1, 0, 0, 1, 1, 0]
    panel = read_flows(ring(["USA", "AUS", "AUT", "CHE", "ROU", "SCG"]), pairs=files / "cepii/dist_cepii.csv")
    assert column(panel, "dist")["USA"].tolist() == [16008.79, 6798.701, 6272.285, 7656.178, 7266.376]


@pytest.mark.slow
def test_from_downloads_to_a_report_in_one_command(files, tmp_path):
    """The manual's tests run the same command with NUTS too."""
    formula = (
        "value ~ log(gdp_exporter) + log(gdp_importer) + log(dist) + polity2_importer + conflict_importer + atopally"
    )
    arguments = [
        *("fit", files / "comtrade/express_hs93_2003.csv"),
        *("--nodes", f"gdp={files}/worldbank/API_NY.GDP.MKTP.CD_DS2_en_csv_v2.zip"),
        *("--nodes", files / "polity/p5v2018.csv"),
        *("--nodes", files / "ucdp/ucdp-prio-acd-191.csv"),
        *("--pairs", files / "cepii/dist_cepii.csv"),
        *("--sparse-pairs", files / "atop/atop3_0dy.csv"),
        *("--complete", "--formula", formula, "--method", "mcem"),
        *("--family", "hurdle", "--fdr", "0.1", "--evidence", "mirror", "--out", tmp_path / "arms"),
    ]
    assert command(*arguments) == 0  # a fit that did not converge gives 3
    assert "AUS Australia" in (tmp_path / "arms/report.html").read_text("utf-8")
    assert len(json.loads((tmp_path / "arms/run.json").read_text("utf-8"))["about"]["inputs"]) == 6
