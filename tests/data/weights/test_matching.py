"""Weights reach the rows by label, and those between countries act as their definition says."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from censar import InputError, read_weights
from censar.data.weights import weights as weights_module
from censar.models.directed import Directed
from censar.models.rows import Rows

COUNTRIES = tuple("ABCDEF")
COMPLETE = Directed.complete(COUNTRIES)
PATH = pd.DataFrame({"from": list("ABBCCD"), "to": list("BACBDC")})


def random_weights(size, rng):
    W = rng.random((size, size)) * (rng.random((size, size)) < 0.4) * (1 - np.eye(size))
    W[0, 1] = 1.0
    return W


def means(W):
    sums = W.sum(axis=1, keepdims=True)
    return W / np.where(sums > 0, sums, 1)


def network(kind, rng):
    kept = {
        "complete": np.ones(COMPLETE.size, bool),
        "incomplete": rng.random(COMPLETE.size) < 0.6,
        "bipartite": (COMPLETE.exporter < 3) & (COMPLETE.importer >= 3),
    }
    return COMPLETE.take(kept[kind])


@given(
    st.integers(0, 10_000),
    st.sampled_from(["complete", "incomplete", "bipartite"]),
    st.sampled_from(["exporter", "importer", "both"]),
    st.booleans(),
)
def test_weights_between_countries_are_products_with_the_matrix_of_flows(seed, kind, over, standardise):
    rng = np.random.default_rng(seed)
    rows = network(kind, rng)
    W = random_weights(len(COUNTRIES), rng)
    left = np.eye(len(W)) if over == "importer" else W
    right = np.eye(len(W)) if over == "exporter" else W
    Z = rows.to_matrix(np.eye(rows.size))  # one matrix of flows for each column of the result
    expected = (left @ Z @ right.T)[:, rows.exporter, rows.importer].T
    shuffled = pd.DataFrame(W, COUNTRIES, COUNTRIES).sample(frac=1, random_state=seed)
    matrix = read_weights(shuffled, over=over, standardise=standardise).matrix(rows).W
    assert_allclose(matrix.toarray(), means(expected) if standardise else expected, atol=1e-14)


@given(st.integers(0, 10_000), st.sampled_from(["columns", " → ", "->"]), st.booleans())
def test_weights_between_pairs_keep_the_links_among_the_pairs_that_exist(seed, naming, standardise):
    rng = np.random.default_rng(seed)
    kept = rng.random(COMPLETE.size) < 0.7
    W = random_weights(COMPLETE.size, rng)
    table = {"weight": W[W > 0]}
    for end, at in zip(("from", "to"), np.nonzero(W), strict=True):
        exporter = COMPLETE.columns["exporter"][at]
        importer = COMPLETE.columns["importer"][at]
        if naming == "columns":
            table |= {f"{end}_exporter": exporter, f"{end}_importer": importer}
        else:
            table[end] = exporter + naming + importer
    weights = read_weights(pd.DataFrame(table).sample(frac=1, random_state=seed), standardise=standardise)
    expected = W[kept][:, kept]
    assert_allclose(weights.matrix(COMPLETE.take(kept)).W.toarray(), means(expected) if standardise else expected)


def test_a_label_outside_the_model_is_left_out_only_if_the_data_know_it():
    weights = read_weights(PATH, standardise=True)
    rows = Rows.places(("C", "B", "A", "Z"))
    with pytest.raises(InputError, match=r"1 label that the data lack: 'D'\. Only in the data: 'Z'"):
        weights.matrix(rows)
    W, notes = weights.matrix(rows, known=["D"])
    assert_allclose(W.toarray(), [[0, 1, 0, 0], [0.5, 0, 0.5, 0], [0, 1, 0, 0], [0, 0, 0, 0]])
    assert "('D') and their links were left out" in notes[0] and "standardised again" in notes[0]
    assert notes[1] == "There is no neighbour in the weights table for 1 place: 'Z'."
    assert_allclose(weights.among(rows.labels).matrix(rows).W.toarray(), W.toarray())


def test_a_source_that_lists_every_label_must_have_those_that_are_needed():
    square = pd.DataFrame(1 - np.eye(3), list("ABC"), list("ABC"))
    bipartite = network("bipartite", np.random.default_rng(0))
    assert read_weights(square, over="exporter", standardise=True).matrix(bipartite).W.nnz == 18
    with pytest.raises(InputError, match="lacks 3 labels of the data: 'D', 'E', 'F'"):
        read_weights(square, over="importer", standardise=True).matrix(bipartite)
    with pytest.raises(InputError, match="lacks 1 label of the data: 'D'"):
        read_weights(square, standardise=True).matrix(Rows.places(tuple("ABCD")))


def test_codes_match_apart_from_leading_zeros_unless_these_tell_codes_apart():
    weights = read_weights(pd.DataFrame({"from": ["01", "02"], "to": ["02", "10"]}))
    W, notes = weights.matrix(Rows.places(("1", "10", "2")))
    assert_allclose(W.toarray(), [[0, 0, 1], [0, 0, 0], [0, 1, 0]])
    assert "'01' is '1'" in notes[0]
    with pytest.raises(InputError, match="that the data lack: '01', '02'"):
        weights.matrix(Rows.places(("001", "1", "10", "2")))


@pytest.mark.parametrize(
    ("table", "over", "rows", "message"),
    [
        (PATH, None, COMPLETE, r"rows of the model are pairs.* over=\"exporter\" \(--over exporter\)"),
        (PATH, "both", Rows.places(COUNTRIES), "these rows are places"),
        (PATH.replace("D", "d"), "both", COMPLETE, "Is 'd' the data's 'D'?"),
        (PATH.replace("D", "d"), None, Rows.places(COUNTRIES), "Is 'd' the data's 'D'?"),
        (pd.DataFrame({"from": ["A → B"], "to": ["A → X"]}), None, COMPLETE, "that the data lack: 'X'"),
        (pd.DataFrame({"from": ["A → B"], "to": ["A->B"]}), None, COMPLETE, "spells one pair as"),
    ],
)
def test_labels_that_do_not_fit_the_rows_are_refused(table, over, rows, message):
    with pytest.raises(InputError, match=message):
        read_weights(table, over=over, standardise=True).matrix(rows)


def test_too_many_links_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setattr(weights_module, "MAX_LINKS", 749)
    everyone = pd.DataFrame(1 - np.eye(6), COUNTRIES, COUNTRIES)
    with pytest.raises(InputError, match="would link the pairs 750 times"):
        read_weights(everyone, over="both", standardise=True).matrix(COMPLETE)
