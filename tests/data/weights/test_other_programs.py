"""Weights as other programs write them: their layouts, code pages, decimal marks and positions for labels."""

import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from censar import FitWarning, InputError, Model, read_weights
from censar.cli import main

LABELS = ("7", "12", "3", "40")  # in no order
RAW = np.array([[0, 2, 0, 1], [1.5, 0, 0, 0], [3, 0, 0, 1], [0, 0, 4, 0]])
LINKED = 1.0 * (RAW > 0)
MEANS = RAW / RAW.sum(axis=1, keepdims=True)
TOWNS = ["Омск", "Томск", "Тула", "Уфа", "Орёл", "Чита", "Сочи"]


def dense(source, **options):
    weights = read_weights(source, standardise=False, **options)
    order = [weights.labels.index(label) for label in LABELS]
    return weights.W.toarray()[np.ix_(order, order)]


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def gwt(W, header="0 4 towns id"):
    return header + "\n" + "".join(f"{LABELS[a]} {LABELS[b]}   {W[a, b]:.6g}\n" for a, b in np.argwhere(W))


def stata(W):
    rows = [" ".join([label, *(f"{cell:.9g}" for cell in row)]) for label, row in zip(LABELS, W, strict=True)]
    return "\n".join(["4", *rows, ""]).replace(" 0.", " .")


@pytest.mark.parametrize(("name", "header"), [("w.gwt", "0 4 towns id"), ("w.txt", "0 4 towns id"), ("w.txt", "4")])
def test_the_distances_of_a_gwt_file_are_not_weights(tmp_path, name, header):
    with pytest.warns(FitWarning, match="mostly a distance"):
        assert_allclose(dense(written(tmp_path / name, gwt(RAW, header))), LINKED)


def test_following_that_warning_takes_them_as_weights(tmp_path):
    assert_allclose(dense(written(tmp_path / "w.txt", gwt(RAW, "from to weight"))), RAW)


@pytest.mark.parametrize("W", [LINKED, MEANS], ids=["ones", "means"])
def test_a_gwt_file_that_leaves_no_doubt_is_read_without_a_warning(tmp_path, W):
    with warnings.catch_warnings():
        warnings.simplefilter("error", FitWarning)
        assert_allclose(dense(written(tmp_path / "w.gwt.gz", gzip.compress(gwt(W).encode()))), W, atol=1e-6)


def test_a_distance_of_0_is_a_link_unless_it_is_to_the_place_itself(tmp_path):
    with pytest.warns(FitWarning):
        weights = read_weights(written(tmp_path / "w.gwt", "3\na b 0\nb a 0\nc c 0\n"))
    assert_allclose(weights.W.toarray(), [[0, 1, 0], [1, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize("W", [RAW, MEANS], ids=["raw", "means"])
def test_statas_export(tmp_path, W):
    assert_allclose(dense(written(tmp_path / "w.txt", stata(W)), decimal=","), W)


def test_rs_matrix_without_column_names(tmp_path):
    square = pd.DataFrame(RAW, LABELS, ["V1", "V2", "V3", "V4"])
    assert_allclose(dense(written(tmp_path / "w.csv", square.to_csv())), RAW)


def test_a_square_whose_labels_count_from_0_is_no_export(tmp_path):
    path = written(tmp_path / "w.tsv", pd.DataFrame(RAW).to_csv(sep="\t"))
    assert_allclose(read_weights(path, standardise=False).W.toarray(), RAW)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("w.gwt", "a b 1\n", "row 1: a GWT file starts with its number"),
        ("w.txt", "0 40 2\n40 0 1\n7 0 1\n", "neither a list of links"),
        ("w.gwt", "0 4 towns id\n", "lists no link"),
        ("w.gwt", gwt(LINKED) + "7 3\n", "row 8 has 2 fields, but each row of a GWT"),
        ("w.gwt", gwt(LINKED, "3"), "announces 3 labels, but lists 4"),
        ("w.gwt", gwt(LINKED) + "7 7 1\n", "row 8: the weight from '7' to '7' is a self-link"),
        ("w.txt", stata(RAW).replace("\n40 0 0 4 0", ""), "announces 4 labels, but lists 3"),
        ("w.txt", stata(RAW).replace("\n7 ", "\n"), "row 2 has 4 fields, but Stata's"),
        ("w.txt", stata(-RAW), "column '12', row 2.*from '7' to '12' is negative"),
        ("w.csv", pd.DataFrame(RAW, LABELS, ["V2", "V1", "V3", "V4"]).to_csv(), "neither a list of links"),
    ],
)
def test_faults_are_refused_with_their_row(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read_weights(written(tmp_path / name, content), standardise=True)


@pytest.mark.parametrize(
    "start", [",".join(f"p{k}" for k in range(20_000)), "20000\n1" + " 0" * 20_000], ids=["table", "Stata"]
)
def test_too_large_a_square_is_refused_from_its_first_rows(tmp_path, start):
    with pytest.raises(InputError, match=r"20,000 columns.*the limit.*from, to and weight"):
        read_weights(written(tmp_path / "w.txt.gz", gzip.compress(start.encode())), standardise=True)


RING = list(zip(TOWNS, np.roll(TOWNS, 1), strict=True))
IN_CYRILLIC = {
    "w.csv": "from,to\n" + "".join(f"{a},{b}\n" for a, b in RING),
    "w.gal": "7\n" + "".join(f"{a} 1\n{b}\n" for a, b in RING),
    "w.gwt": "7\n" + "".join(f"{a} {b} 1\n" for a, b in RING),
}


@pytest.mark.parametrize("name", IN_CYRILLIC)
def test_the_encoding_that_a_refusal_asks_for_reads_the_file(tmp_path, name):
    path = written(tmp_path / name, IN_CYRILLIC[name].encode("cp1251"))
    with pytest.raises(InputError, match="encoding="):
        read_weights(path)
    assert read_weights(path, encoding="cp1251").labels == tuple(sorted(TOWNS))


@pytest.mark.parametrize(("options", "message"), [({"encoding": "cp0"}, "no encoding"), ({"decimal": ";"}, "decimal")])
def test_wrong_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        read_weights(pd.DataFrame(RAW, LABELS, LABELS), **options)


def test_the_decimal_mark_is_asked_for_only_where_a_comma_leaves_doubt(tmp_path):
    text = pd.DataFrame(RAW, LABELS, LABELS).replace(0, np.nan).stack().dropna().rename_axis(["from", "to"])
    text = text.rename("weight").to_csv(sep=";", float_format="%.3f")
    assert_allclose(dense(written(tmp_path / "points.csv", text)), RAW)
    commas = written(tmp_path / "commas.csv", text.replace(".", ","))
    with pytest.raises(InputError, match=r"ambiguous.*decimal="):
        dense(commas)
    assert_allclose(dense(commas, decimal=","), RAW)
    assert_allclose(dense(commas, decimal="."), 1000 * RAW)


def test_the_commands_encoding_and_decimal_reach_the_weights(tmp_path, capsys):
    towns = pd.DataFrame({"id": TOWNS, "sales": [3, 1, 4, 15, 9, 2, 6]})
    data = written(tmp_path / "towns.csv", towns.to_csv(index=False).encode("cp1251"))
    links = "from;to;weight\n" + "".join(f"{a};{b};1,000\n" for a, b in RING)
    path = written(tmp_path / "links.csv", links.encode("cp1251"))
    flags = ["--unit", "id", "--formula", "sales ~ 1", "--encoding", "cp1251", "--decimal", ","]
    with pytest.raises(SystemExit) as stop:
        main(["check", str(data), "--weights", f"near={path}", *flags])
    assert stop.value.code == 0
    assert "the rows sum to 1" in capsys.readouterr().err


def ring(labels):
    return read_weights(pd.DataFrame({"from": labels, "to": np.roll(labels, 1)}))


def model(ids, weights):
    table = pd.DataFrame({"id": ids, "y": np.random.default_rng(0).random(len(ids))})
    return Model("y ~ 1", table, unit="id", weights={"near": weights})


@pytest.mark.parametrize(
    ("positions", "ids"),
    [
        (range(20), range(1, 21)),
        (range(1, 21), range(20)),
        (range(20), range(11, 21)),
        ([k for k in range(20) if k != 5], range(1, 21)),
        (range(1, 21), [f"t{k}" for k in range(20)]),
    ],
    ids=["from 0", "from 1", "some of the rows", "an island", "words"],
)
def test_positions_are_refused_without_advice_that_would_shift_them(positions, ids):
    with pytest.raises(InputError, match="look like positions") as refusal:
        model(list(ids), ring(list(positions)))
    assert "among" not in str(refusal.value)


def test_among_warns_of_positions():
    with pytest.warns(FitWarning, match="look like positions, counted from 0"):
        shifted = ring(range(20)).among(range(1, 21))
    assert "look like positions" in " ".join(model(range(1, 21), shifted).notes)


def test_data_on_some_of_the_numbered_places_are_still_told_of_among():
    weights = ring(range(1, 31))
    with pytest.raises(InputError, match=r"weights\.among"):
        model(range(1, 21), weights)
    assert "positions" not in " ".join(model(range(1, 21), weights.among(range(1, 21))).notes)
