"""Every kind of source gives the same weights, and each fault is refused with its place."""

import gzip
import hashlib
import pickle
from types import SimpleNamespace

import networkx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from censar import InputError, read_weights
from censar.models.rows import Rows

LABELS = ("01", "1", "NA", "b", "island")
RAW = np.array([[0, 2, 0, 1, 0], [1, 0, 0, 0, 0], [3, 0, 0, 1, 0], [0, 0, 4, 0, 0], [0, 0, 0, 0, 0.0]])
SQUARE = pd.DataFrame(RAW, LABELS, LABELS)
LINKS = pd.DataFrame([(LABELS[a], LABELS[b], RAW[a, b]) for a, b in np.argwhere(RAW)], columns=["from", "to", "weight"])
GAL = "0 5 map id\n01 2\n1 b\n1 1\n01\nisland 0\n\nNA 2\n01 b\nb 1\nNA\n"


def dense(source, standardise=False):
    return read_weights(source, standardise=standardise).matrix(Rows.places(LABELS)).W.toarray()


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def like_libpysal():
    neighbors = {label: [LABELS[b] for b in np.flatnonzero(row)] for label, row in zip(LABELS, RAW, strict=True)}
    return SimpleNamespace(neighbors=neighbors, weights={a: row[row > 0] for a, row in zip(LABELS, RAW, strict=True)})


SOURCES = {
    "links": lambda folder: LINKS.iloc[::-1],
    "csv": lambda folder: written(folder / "w.csv", LINKS.to_csv(index=False)),
    "gzip": lambda folder: written(folder / "w.csv.gz", gzip.compress(LINKS.to_csv(index=False).encode())),
    "decimal comma": lambda folder: written(folder / "w.csv", LINKS.to_csv(index=False, sep=";", decimal=",")),
    "parquet": lambda folder: written(folder / "w.parquet", LINKS.to_parquet()),
    "adjacency": lambda folder: LINKS.set_axis(["focal", "neighbor", "weight"], axis=1).set_index(
        ["focal", "neighbor"]
    ),
    "square": lambda folder: SQUARE.iloc[::-1],
    "square file": lambda folder: written(folder / "w.csv", SQUARE.iloc[:, ::-1].to_csv()),
    "blank diagonal": lambda folder: SQUARE.mask(np.eye(5, dtype=bool)),
    "libpysal": lambda folder: like_libpysal(),
    "networkx": lambda folder: networkx.from_pandas_edgelist(LINKS, "from", "to", "weight", networkx.DiGraph),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_source_gives_the_same_matrix(kind, tmp_path):
    assert_allclose(dense(SOURCES[kind](tmp_path)), RAW)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("w.gal", GAL),
        ("w.txt", GAL),
        ("w.GAL", GAL.replace("0 5 map id", "5").replace("\n\n", "\n").replace("\n", "\r\n")),
    ],
)
def test_a_gal_file_and_a_bare_list_have_weights_of_one(name, text, tmp_path):
    assert_allclose(dense(written(tmp_path / name, text)), RAW > 0)
    assert_allclose(dense(LINKS[["from", "to"]]), RAW > 0)


def test_standardising_is_asked_for_and_recorded(tmp_path):
    with pytest.raises(InputError, match=r"'NA' sums to 4\. Choose standardise=True \(--standardise\)"):
        read_weights(LINKS)
    means = RAW / np.maximum(RAW.sum(axis=1, keepdims=True), 1)
    assert_allclose(dense(LINKS, True), means)
    assert_allclose(dense(pd.DataFrame(means, LABELS, LABELS), None), means)
    path = SOURCES["csv"](tmp_path)
    assert "divided by its sum" in read_weights(path, standardise=True).notes[-1]
    assert "taken as they are" in read_weights(path, standardise=False).notes[-1]
    assert read_weights(path, standardise=True).sources == {"w.csv": hashlib.sha256(path.read_bytes()).hexdigest()}


def test_links_in_one_direction_only_are_noted():
    one_way = pd.DataFrame({"from": list("ab"), "to": list("bc")})
    assert any("no link in both directions" in note for note in read_weights(one_way).notes)
    assert not any("both directions" in note for note in read_weights(LINKS, standardise=True).notes)


def test_weights_never_change():
    table = LINKS.copy()
    weights = read_weights(table, standardise=False)
    table["weight"] = 9.0
    weights.matrix(Rows.places(LABELS)).W.data[:] = 7
    with pytest.raises(ValueError, match="read-only"):
        weights.W.data[0] = 1
    assert_allclose(pickle.loads(pickle.dumps(weights)).matrix(Rows.places(LABELS)).W.toarray(), RAW)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("w.csv", "from,to,weight\na,b,1\nb,b,1\n", r"w.csv, column 'weight', row 3: .* 'b' to 'b' is a self-link"),
        ("w.csv", "from,to\na,b\nb,b\n", r"w.csv, row 3: .* 'b' to 'b' is a self-link"),
        ("w.csv", "from,to,weight\na,b,1\nb,a,-1\n", r"row 3: the weight from 'b' to 'a' is negative"),
        ("w.csv", "from,to,weight\na,b,\nb,a,1\n", r"row 2: the weight from 'a' to 'b' is blank"),
        ("w.csv", "from,to,weight\na,b,inf\nb,a,1\n", r"row 2: the weight from 'a' to 'b' is infinite"),
        ("w.csv", "from,to,weight\na,b,far\nb,a,1\n", r"column 'weight', row 2: 'far' is not a number"),
        ("w.csv", "from,to,weight\na,b,1\nb,a,1\na,b,2\n", r"w.csv, rows 2, 4: 'a' to 'b' is repeated"),
        ("w.csv", "from,to,weight\na,,1\nb,a,1\n", r"column 'to', row 2: the label is blank"),
        ("w.csv", "from,to,weight\na,#REF!,1\nb,a,1\n", r"column 'to', row 2: '#REF!' is a spreadsheet's"),
        ("w.csv", 'from,to,weight\na,"b\tc",1\nb,a,1\n', r"column 'to', row 2: .* control character"),
        ("w.csv", "from,to,weight\na,b,0\nb,a,0\n", r"no link with a weight above 0"),
        ("w.csv", "from,to,km\na,b,5\nb,a,5\n", r"no column 'weight', but has 'km'"),
        ("w.csv", "from,to,year\na,b,2000\nb,a,2001\n", r"several years in the column 'year'"),
        ("w.csv", "left,right\na,b\nb,a\n", r"neither a list of links nor a labelled square"),
        ("w.csv", ",a,b,c\na,0,1,1\nb,1,0,\nc,1,1,0\n", r"column 'c', row 3: the weight from 'b' to 'c' is blank"),
        ("w.csv", ",a,b,c\na,1,1,1\nb,1,1,1\nc,1,1,1\n", r"column 'a', row 2 \(and 2 more rows\): .* self-link"),
        ("w.csv", ",a,b,c\na,0,1,1\nb,1,0,1\nd,1,1,0\n", r"not square: 'c', 'd'"),
        ("w.gal", "", r"row 1: a GAL file starts with its number"),
        ("w.gal", "3\na 1\nb\nb 1\na\n", r"announces 3 labels, but lists 2"),
        ("w.gal", "2\na 2\nb\nb 1\na\n", r"row 2: 'a' announces 2 neighbours, but the next row lists 1"),
        ("w.gal", "2\na 1\nb\nb 1\n", r"row 4: 'b' announces 1 neighbour, but the next row lists 0"),
        ("w.gal", "2\na 1\nc\nb 1\na\n", r"row 3: the neighbour 'c' has no record"),
        ("w.gal", "2\na 1\nb\na 1\nb\n", r"row 4: 'a' has a second record"),
        ("w.gal", "2\nNew York 1\nb\n", r"row 2: 'New York 1' is not a label followed by"),
        ("w.gal", "2\na 2\na b\nb 1\na\n", r"row 3: the weight from 'a' to 'a' is a self-link"),
    ],
)
def test_a_fault_is_refused_with_its_place(name, text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_weights(written(tmp_path / name, text), standardise=True)


def test_all_faults_are_told_at_once():
    table = pd.DataFrame({"from": list("aabb"), "to": list("abaa"), "weight": [1, -1, 1, 1]})
    with pytest.raises(InputError) as refusal:
        read_weights(table, standardise=True)
    assert len(refusal.value.problems) == 3


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        (RAW, {}, "never matched by position"),
        (LINKS, {"over": "origin"}, "over .* must be one of 'exporter'"),
        (LINKS, {"standardise": "yes"}, "must be True or False"),
        (
            pd.DataFrame([list("abba")], columns=["from_exporter", "from_importer", "to_exporter", "to_importer"]),
            {"over": "both"},
            "links pairs",
        ),
    ],
)
def test_wrong_arguments_are_refused(source, arguments, message):
    with pytest.raises(InputError, match=message):
        read_weights(source, **arguments)
