"""BACI, with invented rows."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from censar import InputError, read_flows
from censar.data.publishers import download
from censar.data.tables import streams
from tests.support.downloads import NUMBERS, SIX, column, noted, positive, ring, write

ROWS = """t,i,j,k,v,q
2021,842,251,930200,      52.051,       13.235
2021,842,251,930330,       1.000,           NA
2021,842,251,10121,        7.500,        1.000
2021,251,490,930200,       2.000,        1.000
2021,490,36,100110,        3.000,        1.000
2021,36,842,930200,        4.000,        1.000
2021,36,697,930200,        4.000,        1.000
"""


@pytest.fixture
def file(tmp_path):
    return write(tmp_path / "BACI_HS17_Y2021.csv", ROWS)


def test_products_are_summed_in_dollars(file):
    panel = read_flows(file)
    expected = {("AUS", "USA"): 4000, ("FRA", "TWN"): 2000, ("TWN", "AUS"): 3000, ("USA", "FRA"): 60551}
    assert positive(panel) == pytest.approx(expected)
    assert list(panel.frame()) == ["exporter", "importer", "value"]
    assert noted(panel, "is from BACI") and noted(panel, "'697' (5.4%)")


def test_a_prefix_respects_leading_zeros_and_other_exporters_have_zeros(file):
    assert positive(read_flows(file, commodities="01")) == {("USA", "FRA"): 7500}
    assert positive(read_flows(file, where={"k": "10"})) == {("TWN", "AUS"): 3000}
    assert (column(read_flows(file, commodities="93"))["TWN"] == 0).all()


def test_a_country_with_no_export_at_all_is_unknown(file):
    assert column(read_flows(file, where_not={"i": 251}, commodities=["93", "10"]))["FRA"].isna().all()


def test_a_quantity_with_an_unknown_part_is_unknown(file):
    tons = column(read_flows(file, value_column="q"), "q")
    assert np.isnan(tons["USA", "FRA"]) and tons["FRA", "TWN"] == 1


def test_an_archive_is_read_whole_or_by_member(tmp_path):
    with zipfile.ZipFile(tmp_path / "BACI.zip", "w") as archive:
        archive.writestr("country_codes.csv", "country_code,country_name\n4,Afghanistan\n")
        for year in ("2021", "2022"):
            archive.writestr(f"Y{year}.csv", ROWS.replace("2021,", f"{year},"))
    assert read_flows(tmp_path / "BACI.zip").years == (2021, 2022)
    assert read_flows(f"{tmp_path}/BACI.zip#Y2022.csv").years == (2022,)
    assert list(read_flows(tmp_path / "BACI.zip", where={"year": 2021}).sources) == ["BACI.zip"]


def test_two_versions_of_a_year_are_refused(file, tmp_path):
    later = write(tmp_path / "later.csv", ROWS.replace("2021,", "2022,"))
    with pytest.raises(InputError, match="counted twice"):
        read_flows([file, later, write(tmp_path / "HS92.csv", ROWS.replace("52.051", "52"))])


def test_a_file_beyond_the_size_limit_is_summed_in_chunks(tmp_path, monkeypatch):
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"exporter": rng.choice(SIX, 3000), "importer": rng.choice(SIX, 3000)}).query(
        "exporter != importer"
    )
    rows = rows.assign(t=2021, k=rng.choice([930200, 930330, 710110], len(rows)), v=rng.integers(1, 999, len(rows)))
    rows.assign(i=rows.exporter.map(NUMBERS), j=rows.importer.map(NUMBERS))[list("vkjit")].to_csv(
        tmp_path / "b.csv", index=False
    )
    monkeypatch.setattr(download, "CHUNK_ROWS", 700)
    monkeypatch.setattr(streams, "MAX_BYTES", 1000)
    expected = 1000 * rows.query("k > 930000").groupby(["exporter", "importer"]).v.sum()
    assert positive(read_flows(tmp_path / "b.csv", commodities=93)) == expected.to_dict()


def test_as_a_covariate(file):
    panel = read_flows(ring(["USA", "FRA", "TWN", "AUS"], [2021]), pairs=file)
    assert column(panel, "trade")[[("FRA", "TWN"), ("TWN", "FRA")]].tolist() == [2000, 0]


def test_options_of_other_sources_are_refused(file):
    with pytest.raises(InputError, match=r"side \(--side\) is for the files of UN Comtrade"):
        read_flows(file, side="importer")
    with pytest.raises(InputError, match=r"commodities \(--commodities\) is for"):
        read_flows(ring(SIX), commodities="93")
    with pytest.raises(InputError, match=r"Several files.*\(BACI\).*\(no publisher's\)"):
        read_flows([file, ring(SIX)])
