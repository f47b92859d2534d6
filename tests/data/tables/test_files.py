"""Every way of saving a table gives the clean table's result, or a refusal that names the cause."""

import csv
import gzip
import hashlib
import io
import pickle
import sys
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from censar import InputError
from censar.data import read_flows
from censar.data.tables import streams

ROWS = [
    ("year", "exporter", "importer", "value"),
    (2014, "NA", "004", 1234567.5),
    (2014, "004", "Côte", 12.25),
    (2014, "Côte", "US", 1234),
    (2014, "US", "NA", 7),
    (2014, "004", "NA", 9),
]
EXPECTED = {row[1:3]: row[3] for row in ROWS[1:]}
TABLE = pd.DataFrame(ROWS[1:], columns=ROWS[0])


def text(separator=",", number=str, rows=ROWS, **dialect):
    out = io.StringIO()
    writer = csv.writer(out, delimiter=separator, lineterminator="\n", **dialect)
    writer.writerows([rows[0], *((*row[:3], number(row[3])) for row in rows[1:])])
    return out.getvalue()


def continental(value, group="."):
    return f"{value:,}".translate(str.maketrans({",": group, ".": ","}))


def positive(panel):
    frame = panel.frame()
    return {(a, b): value for a, b, value in frame.iloc[:, :3].itertuples(index=False) if value != 0}


@pytest.fixture
def read(tmp_path):
    def run(content, name="flows.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_flows(tmp_path / name, **options)

    return run


CLEAN = text()
SPELLINGS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": text("\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("Côte", unicodedata.normalize("NFD", "Côte"), 1),
    "gzip": gzip.compress(text("\t").encode()),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "bars": text("|"),
    "spaces": text(" "),
    "decimal comma": text(";", lambda value: str(value).replace(".", ",")),
    "thousands points": text(";", continental),
    "thousands spaces": text(";", lambda value: continental(value, "\u202f")),
    "thousands commas": text(",", "{:,}".format),
    "swiss": text(";", lambda value: f"{value:,}".replace(",", "'")),
    "indian": CLEAN.replace("1234567.5", '"12,34,567.5"'),
    "exponents": text(",", "{:.10E}".format),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "titles": "Trade, in dollars\nSource,UN\n\n" + CLEAN,
    "footer": CLEAN + "\nSource: a statistical office\n",
    "sep line": "sep=;\n" + text(";"),
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,,\n"),
    "padding": CLEAN.replace(",", " , ").replace("US", "US\u00a0\0"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "capitals": CLEAN.replace("year,exporter,importer,value", "YEAR,Exporter ,IMPORTER,Value"),
    "row numbers": TABLE.to_csv(),
    "reversed columns": TABLE.iloc[:, ::-1].to_csv(index=False),
    **{
        year: CLEAN.replace("2014", f'"{year}"')
        for year in ("2014.0", "2014-03-01", "31/12/2014", "1.2.2014", "Jan 5, 2014", "20141231", "2,014")
    },
    **{
        names: CLEAN.replace("exporter,importer", names)
        for names in ("origin,destination", "Source,Target", "sender,receiver", "iso_o,iso_d")
    },
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_each_spelling_gives_the_clean_result(read, content):
    panel = read(content)
    assert (panel.years, positive(panel)) == ((2014,), EXPECTED)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("f.xlsx", lambda path: TABLE.to_excel(path, index=False, startrow=2, startcol=1)),
        ("f.parquet", lambda path: TABLE.set_index(["year", "exporter"]).to_parquet(path)),
        ("f.dta", lambda path: TABLE.to_stata(path, version=118)),
        ("old.dta", lambda path: TABLE.to_stata(path, version=114, write_index=False)),
    ],
)
def test_binary_formats_and_their_hashes(tmp_path, name, write):
    write(tmp_path / name)
    panel = read_flows(tmp_path / name)
    assert positive(panel) == EXPECTED
    assert panel.sources == {name: hashlib.sha256((tmp_path / name).read_bytes()).hexdigest()}
    assert positive(pickle.loads(pickle.dumps(panel))) == EXPECTED


def test_single_precision_in_stata_keeps_its_decimals(tmp_path):
    TABLE.assign(value=np.float32(0.1)).to_stata(tmp_path / "f.dta", version=118)
    assert set(positive(read_flows(tmp_path / "f.dta")).values()) == {0.1}


def test_sheets_are_found_or_asked_for(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"country": ["NA", "004", "Côte", "US"], "gdp": range(4)}).to_excel(book, sheet_name="gdp")
        TABLE.to_excel(book, sheet_name="arms", index=False)
    assert read_flows(path, nodes=path).frame()["gdp_exporter"].iloc[0] == 1
    with pd.ExcelWriter(path, mode="a") as book:
        TABLE.assign(value=3).to_excel(book, sheet_name="grain", index=False)
    with pytest.raises(InputError, match=r"'arms', 'grain'.*book.xlsx#arms"):
        read_flows(path)
    assert set(positive(read_flows(f"{path}#grain")).values()) == {3}


MATRIX = TABLE.pivot(index="exporter", columns="importer", values="value").fillna(0)


@pytest.mark.parametrize(
    "content",
    [
        MATRIX.to_csv(),
        MATRIX.T.to_csv(),
        MATRIX.rename_axis(index=None).to_csv(sep=";", decimal=","),
        "Exports in 2014\n" + MATRIX.to_csv(sep="\t", index_label=False),
    ],
    ids=["plain", "importers in rows", "no corner name", "no corner cell"],
)
def test_a_matrix_is_read_the_right_way_round(read, content):
    panel = read(content)
    assert (panel.years, positive(panel)) == ((None,), EXPECTED)
    assert any("in rows" in note for note in panel.notes)


def test_a_matrix_in_a_dataframe():
    assert positive(read_flows(MATRIX.rename_axis(index=None, columns=None))) == EXPECTED


def test_an_encoding_is_named_when_it_cannot_be_told(read):
    content = CLEAN.replace("Côte", "Россия").encode("cp1251")
    with pytest.raises(InputError, match=r"flows.csv, row 3.*not UTF-8.*encoding=.*--encoding"):
        read(content)
    assert ("004", "Россия") in positive(read(content, encoding="cp1251"))
    assert any("cp1252" in note and "Côte" in note for note in read(CLEAN.encode("cp1252")).notes)


@pytest.mark.parametrize(
    ("separator", "cells", "point", "comma"),
    [
        (";", ["1.234"] * 5, 1.234, 1234),
        (",", ["1,234"] * 5, 1234, 1.234),
        (",", ["1.200"] + ["950"] * 4, 1.2, 1200),
    ],
)
def test_an_ambiguous_number_is_settled_by_an_option(read, separator, cells, point, comma):
    content = text(separator, rows=[ROWS[0], *((*row[:3], c) for row, c in zip(ROWS[1:], cells, strict=True))])
    with pytest.raises(InputError, match=r"column 'value', row 2.*ambiguous.*decimal=.*--decimal"):
        read(content)
    assert positive(read(content, decimal="."))["NA", "004"] == point
    assert positive(read(content, decimal=","))["NA", "004"] == comma


def test_three_decimals_in_an_ordinary_csv_are_decimals(read):
    assert set(positive(read(text(number=lambda _: "12.345"))).values()) == {12.345}


def test_another_column_settles_an_ambiguous_one(read):
    content = text(";", lambda _: "1.234").replace("\n", ";0,5\n").replace("0,5", "share", 1)
    panel = read(content)
    assert set(positive(panel).values()) == {1234}
    assert any("'1.234' was read as 1234" in note for note in panel.notes)


def test_a_short_row_is_reported(read):
    panel = read(CLEAN.replace("\n", ",1\n").replace("7,1", "7").replace("value,1", "value,x"))
    assert any("fewer fields than usual in 1 row (5)" in note for note in panel.notes)


def archive():
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as packed:
        packed.writestr("flows.csv", CLEAN)
    return out.getvalue()


LONG = CLEAN + "".join(f"2014,US,C{number},1\n" for number in range(300))
REFUSALS = [
    ("", "flows.csv is empty"),
    ("year,exporter,importer,value\n", "no rows of data"),
    (CLEAN.replace("12.25", "12,25"), "row 3 has more fields than the header"),
    (LONG + "2014,US,X,1,2,3\n", "row 307 has more fields than the header"),
    (CLEAN.replace(",US,NA", ',"US,NA'), "row 5: a quotation mark"),
    (CLEAN.replace(",12.25", ',"12.25').replace(",7", ',7"'), "row 3: a quotation mark"),
    (CLEAN.replace("12.25", "about 12"), "column 'value', row 3: 'about 12' is not a number"),
    (CLEAN.replace("12.25", '"12,25"'), "row 3: '12,25' is not a number like the others"),
    (CLEAN.replace("12.25", "1_2"), "'1_2' is not a number"),
    (CLEAN.replace("2014,US", "2014/15,US"), "column 'year', row 5: '2014/15' is not a year"),
    (CLEAN.replace("2014,US", "214,US"), "row 5: '214' is not a year"),
    (CLEAN.replace("2014,US", "41640,US"), "'41640' is not a year"),
    (CLEAN + "Total,,,99\n", "row 7: the country is blank.*totals"),
    (CLEAN.replace("year", "value"), "more than one column named 'value'"),
    (
        CLEAN.replace("exporter,importer", "reporter,partner"),
        "'reporter'.*exporter_column=.*--importer-column",
    ),
    (CLEAN.replace("US", "\x1b[1mUS", 1), "row 4.*control character"),
    (MATRIX.rename(columns={"US": "USA"}).to_csv(), "Only on rows: 'US'. Only on columns: 'USA'"),
    (gzip.compress(CLEAN.encode())[:-12], "cut-off gzip"),
    (archive()[:40], "cut-off zip or Excel"),
    (b"PAR1 and no more", "cannot be read as Parquet"),
    (b"<stata_dta> and no more", "cannot be read as Stata"),
    (b"ARROW1\0\0", "Feather"),
    (gzip.compress(b"RDX3\nX\n"), "an R file"),
    (b"\x28\xb5\x2f\xfd", "Zstandard"),
    (CLEAN.replace("value", "value" + "," * 5000) + "2014,US,X,1\n" * 5000, "row 1 has 5,004 fields"),
    (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
    (b"\x01\x02\0\x03 an image or a program", "not a table"),
]


@pytest.mark.parametrize(("content", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_a_broken_file_is_refused_by_name(read, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(content)
    assert "flows.csv" in str(refusal.value)


def test_a_wrong_path_gets_a_suggestion(tmp_path):
    (tmp_path / "flows.csv").write_text(CLEAN, encoding="utf-8")
    with pytest.raises(InputError, match=r"no file .*flow.csv'. Did you mean 'flows.csv'"):
        read_flows(tmp_path / "flow.csv")
    with pytest.raises(InputError, match="cannot be read"):
        read_flows(tmp_path)


def test_a_missing_reader_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"pip install .\.\[parquet\]"):
        read(b"PAR1")


def test_size_limits(read, tmp_path, monkeypatch):
    TABLE.to_excel(tmp_path / "f.xlsx")

    monkeypatch.setattr(streams, "MAX_BYTES", 10_000)

    with pytest.raises(InputError, match=r"flows\.csv is more than the limit"):
        read(CLEAN * 100)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(gzip.compress(CLEAN.encode() * 100))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_flows(tmp_path / "f.xlsx")


@pytest.mark.parametrize("kind", ["csv", "excel", "parquet"])
def test_the_limit_on_cells(tmp_path, monkeypatch, kind):
    getattr(TABLE, f"to_{kind}")(path := tmp_path / f"f.{kind}".replace("excel", "xlsx"))
    monkeypatch.setattr("censar.data.tables.cells.MAX_CELLS", 10)
    with pytest.raises(InputError, match="limit of 10 cells"):
        read_flows(path)


AWKWARD = [
    "NA",
    "nan",
    "004",
    "1e3",
    "None",
    "true",
    "Korea, Rep.",
    'say "no"',
    "a;b",
    "a|b",
    "=1+1",
    "<b>",
    "$x$",
]
AWKWARD += ["São Tomé", "Россия", "中国", "مصر", "#1", "-", "1,5", "d'Ivoire", "[red]", "2014", "ID", "to"]
STYLES = [repr, "{:,}".format, "{:.17e}".format, continental, lambda value: continental(value, "\u00a0")]


@given(
    labels=st.lists(st.sampled_from(AWKWARD), min_size=4, max_size=6, unique=True),
    cents=st.lists(st.integers(1, 10**13), min_size=30, max_size=30),
    number=st.sampled_from(STYLES),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_awkward_labels_and_numbers_come_back(tmp_path_factory, labels, cents, number, separator, encoding):
    pairs = [(a, b) for a in labels for b in labels if a != b]
    expected = {pair: amount / 100 for pair, amount in zip(pairs, cents, strict=False)}
    rows = [ROWS[0], *((2014, *pair, value) for pair, value in expected.items())]
    path = tmp_path_factory.mktemp("table") / "flows.csv"
    path.write_bytes(text(separator, number, rows).encode(encoding))
    assert positive(read_flows(path)) == expected


@pytest.mark.parametrize("number", STYLES)
def test_a_long_column_of_distinct_numbers(read, number):
    expected = {(f"C{at // 40}", f"D{at % 40}"): (1 + 97_531 * at) / 100 for at in range(1200)}
    content = text(";", number, [ROWS[0], *((2014, *pair, value) for pair, value in expected.items())])
    assert positive(read(content)) == expected
    with pytest.raises(InputError, match="row 1202: 'x' is not a number"):
        read(content + "2014;D0;C0;x\n")
