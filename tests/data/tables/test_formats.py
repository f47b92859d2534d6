"""One table gives one panel, whatever its format, and each format's own traps are named."""

import bz2
import gzip
import hashlib
import io
import itertools
import lzma
import re
import subprocess
import sys
import tarfile
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pyarrow import parquet

import censar
from censar import InputError
from censar.data import read_flows
from censar.data.tables import streams
from tests.support.designs import design_of

LABELS = ["NA", "004", "Côte", "Korea, Rep.", "中国", "1e3", "d'Ivoire", "true", "US"]


def random_table(seed):
    """Two years of all pairs, with awkward labels, blanks, and a column of each type."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(LABELS, rng.integers(4, 7), replace=False).tolist()
    rows = [(year, *pair) for year in (2013, 2014) for pair in itertools.permutations(labels, 2)]
    size = len(rows)
    flows = rng.choice([0, 0.1, 0.7, np.nan, *rng.lognormal(5, 4, 10)], size)
    table = pd.DataFrame(rows, columns=["year", "exporter", "importer"]).assign(
        value=flows.astype(np.float32),
        dist=[float(f"{number:.12g}") for number in rng.normal(size=size) * 10.0 ** rng.integers(-8, 12, size)],
        visits=rng.integers(-40, 10**6, size),
        allied=rng.random(size) < 0.5,
        pact=rng.choice(np.array(["fta", "cu", "none", "..", None], dtype=object), size),
    )
    return table.iloc[rng.permutation(size)].reset_index(drop=True)


def zipped(**members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def csv(table, **options):
    return table.to_csv(index=False, **options).encode()


def written(write):
    out = io.BytesIO()
    write(out)
    return out.getvalue()


def workbook(table):
    shown = table.assign(value=table.value.astype(str).astype(float))  # Excel has no single precision
    return written(lambda out: shown.to_excel(out, index=False))


def graph(table):
    network = nx.MultiDiGraph()
    for at in table.index:
        row = {column: table[column][at] for column in table}
        network.add_edge(row.pop("exporter"), row.pop("importer"), **row)
    return network


FILES = {
    "t.tsv": lambda table: table.to_csv(index=False, sep="\t").encode("utf-16"),
    "t.dta.csv": csv,
    "t.csv.gz": lambda table: gzip.compress(csv(table)),
    "t.csv.bz2": lambda table: bz2.compress(csv(table)),
    "t.csv.xz": lambda table: lzma.compress(csv(table)),
    "t.zip": lambda table: zipped(**{"data/t.csv": csv(table), "README.txt": "About", "__MACOSX/._t.csv": "x"}),
    "t.xlsx": workbook,
    "book.zip": lambda table: zipped(**{"t.xlsx": workbook(table)}),
    "t.parquet": lambda table: table.to_parquet(),
    "polars.parquet": lambda table: written(pl.from_pandas(table).write_parquet),
    "t.dta": lambda table: written(lambda out: table.to_stata(out, version=118, write_index=False)),
    "t.dta.xz": lambda table: lzma.compress(written(lambda out: table.to_stata(out, version=119, write_index=False))),
}
IN_MEMORY = {
    "pandas": lambda table: table,
    "nullable": lambda table: table.convert_dtypes(),
    "backed by Arrow": lambda table: pa.table(table).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_pandas,
    "lazy polars": lambda table: pl.from_pandas(table).lazy(),
    "Arrow": pa.table,
    "Arrow stream": lambda table: pa.table(table).to_reader(),
    "networkx": graph,
}


@pytest.fixture
def save(tmp_path):
    def to_file(name, content):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return to_file


@pytest.mark.parametrize("seed", range(6))
def test_every_format_gives_the_same_panel(save, seed):
    table = random_table(seed)
    expected = table.assign(value=table.value.astype(str).astype(float), pact=table.pact.mask(table.pact == ".."))
    expected = expected.astype({"visits": float, "allied": float}).sort_values(["exporter", "importer"])
    sources = {name: save(name, write(table)) for name, write in {"t.csv": csv, **FILES}.items()}
    sources |= {name: convert(table) for name, convert in IN_MEMORY.items()}
    for name, source in sources.items():
        panel = read_flows(source, missing="unknown")
        assert panel.years == (2013, 2014), name
        for year, rows in expected.groupby("year"):
            rows = rows.drop(columns="year").reset_index(drop=True)
            frame = panel.frame(year)
            assert_array_equal(frame.isna(), rows.isna(), name)
            assert frame.fillna({"value": -1, "pact": ""}).to_dict() == rows.fillna({"value": -1, "pact": ""}).to_dict()


def small_table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(itertools.permutations("ABCDEF", 2), columns=["exporter", "importer"])
    value = np.where(np.arange(30) % 3, rng.lognormal(3, 1, 30).round(2), 0.1)
    return table.assign(value=value, x=rng.uniform(1, 9, 30).round(2))


TABLE = small_table()
SINGLE = TABLE.astype({"value": np.float32})


@pytest.mark.parametrize("convert", IN_MEMORY.values(), ids=IN_MEMORY)
def test_a_single_precision_flow_at_the_threshold_is_censored(convert):
    family = design_of("value ~ x", convert(SINGLE), threshold=0.1).family
    assert_array_equal(family.flows.censored, TABLE.value == 0.1)


@pytest.mark.parametrize("kind", ["polars", "Arrow", "networkx"])
def test_models_predictions_and_runs_take_other_libraries_tables(kind):
    data = IN_MEMORY[kind](TABLE)
    expected = censar.Model("value ~ x", TABLE, effects=(), threshold=0.1).fit("ep", seed=0)
    fit = censar.Model("value ~ x", data, effects=(), threshold=0.1).fit("ep", seed=0)
    pd.testing.assert_frame_equal(fit.predict(data), expected.predict(TABLE))
    run = censar.fit_panel("value ~ x", data, methods="ep", jobs=1, effects=(), threshold=0.1)
    assert_array_equal(run.coefficients["estimate"], expected.summary()["estimate"])


def test_polars_needs_no_pyarrow():
    code = """
import sys
sys.modules["pyarrow"] = None
import datetime, polars as pl
from censar.data import read_flows
flows = pl.DataFrame({"exporter": list("ABCD"), "importer": list("BCDA"), "value": [5, None, 7, 1]})
flows = flows.with_columns(date=datetime.date(2014, 1, 1), size=pl.Series(list("SLSL"), dtype=pl.Enum(["S", "L"])))
frame = read_flows(flows, missing="unknown").frame(2014)
print(frame.value.sum(), frame.value.isna().sum(), *frame["size"].cat.categories)
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "13.0 1 S L\n"


def test_a_graph_gives_nodes_pairs_and_isolated_countries():
    trade = nx.from_pandas_edgelist(TABLE.assign(year=2014), "exporter", "importer", ["value", "year"], nx.DiGraph)
    trade.add_node("G")
    nx.set_node_attributes(trade, {node: ord(node) for node in trade}, "gdp")
    frame = read_flows(trade, nodes=trade, sparse_pairs={"border": nx.Graph([("A", "B")])}).frame(2014)
    assert_array_equal(frame.gdp_importer, frame.importer.map(ord))
    assert frame.query("exporter == 'G'").value.tolist() == [0] * 6
    assert frame.query("border == 1").exporter.tolist() == ["A", "B"]
    assert_array_equal(design_of("value ~ gdp_importer", trade).family.existence.X[:, 1], frame.gdp_importer)
    with pytest.raises(InputError, match=r"undirected=True.*DiGraph"):
        read_flows(trade.to_undirected())
    with pytest.raises(InputError, match="several nodes that read as '1'"):
        read_flows(nx.DiGraph([(1, "1")]))


def test_a_member_of_an_archive_is_chosen(save):
    nodes = pd.DataFrame({"country": list("ABCDEF"), "gdp": range(6)})
    path = save("all.zip", zipped(**{"2014/flows.csv": csv(TABLE), "nodes.csv.gz": gzip.compress(csv(nodes))}))
    with pytest.raises(InputError, match=r"Choose one, as in 'all\.zip#2014/flows\.csv'"):
        read_flows(path)
    panel = read_flows(f"{path}#2014/flows.csv", f"{path}#nodes.csv.gz")
    assert panel.frame().gdp_exporter.max() == 5
    assert (
        panel.sources == {"all.zip": streams.sha256(path)} == {"all.zip": hashlib.sha256(path.read_bytes()).hexdigest()}
    )
    pd.testing.assert_frame_equal(read_flows(f"{path}#flows.csv").frame(), read_flows(TABLE).frame())
    assert streams.members(path) == ["2014/flows.csv", "nodes.csv.gz"]
    with pytest.raises(InputError, match=r"no member 'nodes\.csv'\. Did you mean 'nodes\.csv\.gz'"):
        read_flows(f"{path}#nodes.csv")


PACKINGS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zip": lambda raw: zipped(t=raw)}


@pytest.mark.parametrize("packing", PACKINGS)
def test_a_packed_file_that_is_cut_off_or_too_large(save, monkeypatch, packing):
    packed = PACKINGS[packing](csv(TABLE) * 50)
    with pytest.raises(InputError, match=f"t is a damaged or cut-off {packing}"):
        read_flows(save("t", packed[:-30]))
    monkeypatch.setattr(streams, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="t unpacks to more than the limit"):
        read_flows(save("t", packed))
    with streams.open_stream(save("t", packed)) as stream:  # a stream has no limit
        assert stream.read() == csv(TABLE) * 50


def test_other_archives_are_named(save):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w:gz") as archive:
        archive.add(save("t.csv", csv(TABLE)))
    for content, message in [
        (out.getvalue(), "packed as tar"),
        (zipped(), "empty archive"),
        (zipped(inner=zipped(t="x")), "another archive"),
        (zipped(mimetype="ods", content="x"), "not an .xlsx workbook"),
    ]:
        with pytest.raises(InputError, match=message):
            read_flows(save("t", content))


def sheet_with(cells, edit=lambda xml: xml, table=TABLE):
    """Return a workbook of the table with some cells replaced, and perhaps its sheet's XML edited."""
    book = openpyxl.Workbook()
    for row in [table.columns, *table.itertuples(index=False)]:
        book.active.append(list(row))
    for place, value in cells.items():
        book.active[place] = value
    with zipfile.ZipFile(io.BytesIO(written(book.save))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["xl/worksheets/sheet1.xml"] = edit(members["xl/worksheets/sheet1.xml"].decode())
    return zipped(**members)


def with_result(result, kind="n"):
    return lambda xml: re.sub(r"><f>(.*?)</f><v ?(/>|></v>)", rf' t="{kind}"><f>\1</f><v>{result}</v>', xml)


@pytest.mark.parametrize(("place", "column"), [("C3", "value"), ("D3", "x"), ("A3", "exporter")])
@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!"])
def test_an_error_cell_is_refused_as_in_csv(save, place, column, error):
    broken = TABLE.astype(object)
    broken.loc[1, column] = error
    for path in (save("t.xlsx", sheet_with({place: error})), save("t.csv", csv(broken))):
        with pytest.raises(InputError, match=f"column '{column}', row 3: '{error}' is a spreadsheet's error"):
            design_of("value ~ x", read_flows(path, missing="zero"))


def test_an_error_among_words_is_no_category(save):
    panel = read_flows(save("t.xlsx", sheet_with({"E3": "#REF!"}, table=TABLE.assign(g=["a", "b"] * 15))))
    assert design_of("value ~ x", panel).family.existence.terms == ("Intercept", "x")
    with pytest.raises(InputError, match="row 3: '#REF!' is a spreadsheet's error"):
        design_of("value ~ g", panel)
    with pytest.raises(InputError, match="'g' is missing for 'A' to 'C'"):
        design_of("value ~ C(g)", panel)


def test_a_formula_gives_its_saved_result_or_is_refused(save):
    def read(edit):
        return read_flows(save("t.xlsx", sheet_with({"C3": "=D3*2"}, edit)), missing="unknown").frame().value[1]

    assert read(with_result(12.5)) == 12.5
    assert np.isnan(read(with_result("", "str")))
    for edit in (lambda xml: xml, with_result(0)):  # as openpyxl and XlsxWriter leave it
        with pytest.raises(InputError, match="column 'value', row 3 holds a formula that was never calculated"):
            read(edit)


def dimension(tag):
    return lambda xml: re.sub(r"<dimension [^>]*>", tag, xml)


@pytest.mark.parametrize("tag", ["", '<dimension ref="A1:B2"/>', '<dimension ref="A1:XFD1048576"/>'])
def test_a_sheets_stated_extent_does_not_matter(save, tag):
    pd.testing.assert_frame_equal(read_flows(save("t.xlsx", sheet_with({}, dimension(tag)))).frame(), TABLE)


def stata_nodes(save, polity, labels, version=118):
    nodes = pd.DataFrame({"country": list("ABCDEF"), "polity": polity, "unused": [1, 2, 3, 1, 2, 3]})
    labels = {"polity": labels, "unused": {1: "other", 2: "other"}}
    return save(
        "n.dta", written(lambda out: nodes.to_stata(out, write_index=False, value_labels=labels, version=version))
    )


@pytest.mark.parametrize("version", [114, 118])
def test_a_stata_label_that_no_row_uses_leaves_a_number(save, version):
    polity = [5, -8, 9, 0, 1, 5]
    panel = read_flows(TABLE, stata_nodes(save, polity, {-66: "interruption"}, version))
    assert_array_equal(design_of("value ~ polity_exporter", panel).family.existence.X[:, 1:].T, [np.repeat(polity, 5)])


def test_stata_labels_on_every_value_are_categories_in_their_order(save):
    panel = read_flows(TABLE, stata_nodes(save, [1, 2, 3, 4, 1, 2], {1: "low", 2: "high", 3: "other", 4: "other"}))
    terms = design_of("value ~ polity_exporter", panel).family.existence.terms
    assert terms[1:] == ("polity_exporter[T.high]", "polity_exporter[T.other]")
    assert any("'polity': several numbers have the label 'other'" in note for note in panel.notes)


def test_stata_labels_on_some_values_are_refused_as_in_csv(save):
    panel = read_flows(TABLE, stata_nodes(save, [5, -66, 9, 9, 5, 5], {-66: "interruption"}))
    with pytest.raises(InputError, match=r"row 2: 'interruption' is not a number.*C\(polity_exporter\)"):
        design_of("value ~ polity_exporter", panel)
    assert len(design_of("value ~ C(polity_exporter)", panel).family.existence.terms) == 3


def test_text_stored_as_bytes(save):
    table = TABLE.assign(exporter=TABLE.exporter.map(str.encode))
    pd.testing.assert_frame_equal(read_flows(save("t.parquet", table.to_parquet())).frame(), TABLE)


def test_codes_that_differ_in_leading_zeros_stay_apart(save):
    panel = read_flows(save("t.csv", csv(TABLE.assign(sitc=["1", "01", "001"] * 10, month=["01", "02", "10"] * 10))))
    assert design_of("value ~ C(sitc)", panel).family.existence.terms[1:] == ("C(sitc)[T.01]", "C(sitc)[T.1]")
    assert design_of("value ~ month", panel).family.existence.X[:3, 1].tolist() == [1, 2, 10]
    with pytest.raises(InputError, match=r"'1', '01' differ only in leading zeros.*C\(sitc\)"):
        design_of("value ~ sitc", panel)


@pytest.mark.parametrize("spelling", ["FTA", "fta.", "ｆｔａ"])
def test_two_spellings_of_a_category_are_refused(spelling):
    with pytest.raises(InputError, match=f"row 2.*'fta', '{spelling}' differ only in"):
        design_of("value ~ pact", TABLE.assign(pact=["fta", "cu", spelling] * 10))


def repeated_text(rows, length):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), ["x" * length])


def parquet_of(remark, **options):
    table = pa.table({"exporter": ["A"] * len(remark), "remark": remark})
    return written(lambda out: parquet.write_table(table, out, store_schema=False, **options))


@pytest.mark.parametrize("kind", ["dictionary", "in lists", "shared prefixes", "fixed length"])
def test_parquet_text_is_measured_as_decoded(save, monkeypatch, kind):
    text = repeated_text(1000, 1000).cast(pa.string())
    content = {
        "dictionary": lambda: parquet_of(text),
        "in lists": lambda: parquet_of(pa.ListArray.from_arrays([0, 1000], text)),
        "shared prefixes": lambda: parquet_of(text, use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"),
        "fixed length": lambda: parquet_of(text.cast(pa.binary(1000))),
    }[kind]()
    monkeypatch.setattr(streams, "MAX_BYTES", 900_000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_flows(save("t.parquet", content))
    monkeypatch.setattr(streams, "MAX_BYTES", 1_100_000)
    with pytest.raises(InputError, match="'exporter', 'remark'"):  # read, and then found to lack the importer
        read_flows(save("t.parquet", content))


def test_stata_text_is_measured_as_decoded(save, monkeypatch):
    table = TABLE.assign(remark="x" * 30_000, size=pd.Categorical(["S", "L"] * 15))
    path = save("t.dta", written(lambda out: table.to_stata(out, version=118, write_index=False)))
    assert path.stat().st_size < 100_000
    assert read_flows(path).frame().remark.eq(table.remark).all()
    monkeypatch.setattr(streams, "MAX_BYTES", 800_000)
    with pytest.raises(InputError, match=r"t\.dta unpacks to more than the limit"):
        read_flows(path)


UNDER_A_CAP = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))
import censar
for path in sys.argv[1:]:
    try:
        censar.Model("value ~ C(g):C(h)", censar.read_flows(path))
    except censar.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on the address space")
def test_small_inputs_that_would_fill_the_memory_are_refused_under_a_cap(save):
    pairs = pd.DataFrame(itertools.permutations([f"C{at}" for at in range(200)], 2), columns=["exporter", "importer"])
    wide = pairs.assign(value=pairs.index, g=pairs.index % 150, h=pairs.index // 150 % 150)
    paths = [
        save("untagged.xlsx", sheet_with({"XFD1048576": 1}, dimension(""))),
        save("mistagged.xlsx", sheet_with({"XFD1048576": 1}, dimension('<dimension ref="A1:D31"/>'))),
        save("within.xlsx", sheet_with({"GA1000000": 1}, dimension(""))),
        save("text.parquet", parquet_of(repeated_text(80_000, 100_000))),
        save("wide.csv", csv(wide)),
    ]
    run = subprocess.run([sys.executable, "-c", UNDER_A_CAP, *paths], capture_output=True, text=True)
    expected = [
        "untagged.xlsx, which reaches row 1,048,576 and column 16,384, spans more than the limit",
        "mistagged.xlsx, which reaches row 1,048,576 and column 16,384, spans more than the limit",
        "within.xlsx, row 1000000 has more fields than the header",
        "text.parquet unpacks to more than the limit",
        "The term 'C(g):C(h)' gives 22,500 columns, which for 39,800 rows pass the limit",
    ]
    assert run.returncode == 0, run.stderr
    assert [line[: len(start)] for line, start in zip(run.stdout.splitlines(), expected, strict=True)] == expected
