"""What every publisher's module must do. A new one needs a sample here, of invented figures."""

import io
import pkgutil
from importlib import import_module

import pandas as pd
import pytest

from censar import InputError, read_flows
from censar.data import publishers
from censar.data.publishers.download import Header
from censar.data.publishers.recognition import PUBLISHERS
from tests.support.downloads import ring, write

COUNTRIES = ["AUS", "AUT", "CHE", "SVN"]
RING = [(0, 1), (1, 2), (2, 3), (3, 0)]
NAMES = ["Australia", "Austria", "Switzerland", "Slovenia"]
UN_NUMBERS = [36, 40, 757, 705]
COW_NUMBERS = [900, 305, 225, 349]


def of_pairs(header, row, labels):
    return "\n".join([header, *(row.format(labels[first], labels[second], first + 1) for first, second in RING)])


def of_countries(header, row, labels):
    return "\n".join([header, *(row.format(label, at + 1) for at, label in enumerate(labels))])


# For each module: a file, a column of its panel, and that column's value from Australia to Austria.
SAMPLES = {
    "comtrade": (
        of_pairs("refYear,flowCode,reporterCode,partnerCode,cmdCode,primaryValue", "2003,X,{},{},93,{}", UN_NUMBERS),
        "value",
        1,
    ),
    "baci": (of_pairs("t,i,j,k,v", "2003,{},{},930200,{}", UN_NUMBERS), "value", 1000),
    "sipri": (of_pairs("Supplier,Recipient,Delivery year,TIV delivery values", "{},{},2003,{}", NAMES), "value", 1),
    "world_bank": (
        of_countries("Country Name,Country Code,Indicator Code,2003", "Land,{},GDP,{}", COUNTRIES),
        "GDP_importer",
        2,
    ),
    "geodist": (of_pairs("iso_o,iso_d,contig,dist", "{},{},0,{}", COUNTRIES), "dist", 1),
    "gleditsch": (of_pairs("numa,numb,kmdist", "{},{},{}", COW_NUMBERS), "kmdist", 1),
    "polity": (of_countries("ccode,cyear,year,polity2", "{},0,2003,{}", COW_NUMBERS), "polity2_importer", 2),
    "ucdp": (of_countries("gwno_loc,year,type_of_conflict", "{},2003,3", [305]), "conflict_importer", 1),
    "atop": (of_pairs("mem1,mem2,year,atopally", "{},{},2003,1", COW_NUMBERS), "atopally", 1),
    "cow": (of_countries("ccode,year,cinc", "{},2003,{}", COW_NUMBERS), "cinc_importer", 2),
}


def module_name(publisher):
    return publisher.__name__.rpartition(".")[2]


@pytest.fixture(params=PUBLISHERS, ids=module_name)
def publisher(request):
    return request.param


@pytest.fixture
def text(publisher):
    return SAMPLES[module_name(publisher)][0] + "\n"


def read(publisher, source):
    if publisher.KIND == "flows":
        return read_flows(source)
    return read_flows(ring(COUNTRIES), **{publisher.KIND: source})


def test_every_module_that_recognises_a_header_is_listed():
    modules = [import_module(f"{publishers.__name__}.{one.name}") for one in pkgutil.iter_modules(publishers.__path__)]
    assert {module for module in modules if hasattr(module, "recognises")} == set(PUBLISHERS)


def test_only_its_own_publisher_recognises_a_header(publisher, text):
    header = Header(tuple(text.splitlines()[0].split(",")))
    assert [one for one in PUBLISHERS if one.recognises(header)] == [publisher]


def test_a_file_arrives_in_iso_codes_with_a_note_and_its_hash(publisher, text, tmp_path):
    _, name, expected = SAMPLES[module_name(publisher)]
    panel = read(publisher, write(tmp_path / "download.csv", text))
    assert panel.countries(2003) == tuple(COUNTRIES)
    assert panel.frame().set_index(["exporter", "importer"]).loc[("AUS", "AUT"), name] == expected
    assert any(publisher.NAME in note for note in panel.notes)
    assert list(panel.sources) == ["download.csv"]


@pytest.mark.parametrize(("separator", "encoding"), [(";", "cp1252"), ("\t", "utf-16"), ("|", "utf-16-be")])
def test_a_file_in_any_dialect_gives_what_a_dataframe_gives(publisher, text, tmp_path, separator, encoding):
    file = write(tmp_path / "download.csv", "Données\n" + text.replace(",", separator), encoding)
    expected = read(publisher, pd.read_csv(io.StringIO(text))).frame()
    pd.testing.assert_frame_equal(read(publisher, file).frame(), expected)


def test_a_file_without_rows_is_refused_by_name(publisher, text, tmp_path):
    with pytest.raises(InputError, match=r"download\.csv has no rows"):
        read(publisher, write(tmp_path / "download.csv", text.splitlines()[0] + "\n"))
