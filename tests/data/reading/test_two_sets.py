"""Suppliers and buyers that are each numbered from 1."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import censar
from censar import Model, read_flows
from tests.support.remedies import assert_same_frames, flows_of, follow, follow_typed, note_with, refusal

PATH = Path(__file__).parent / "cases" / "bipartite-same-numbers" / "sales.csv"
SALES = pd.read_csv(PATH)
SUPPLIERS = pd.DataFrame({"supplier": range(1, 13), "size": np.arange(12.0) % 5})
BUYERS = pd.DataFrame({"buyer": range(1, 21), "size": 100 + np.arange(20.0) % 7})


def number(labels):
    return labels.str.split().str[1].astype(int)


def test_the_refusal_of_self_flows_leads_to_two_sets():
    message = refusal(PATH)
    panel = follow(message, "bipartite", PATH)
    flows = flows_of(panel)
    assert ((flows > 0).sum(), (flows == 0).sum()) == (181, 59)
    assert flows["exporter 1", "importer 1"] == 3.269
    assert_same_frames(follow_typed(message, "bipartite", PATH, "--formula", "value ~ 1"), panel)
    estimates = Model("value ~ 1", panel).fit("ep").summary()["estimate"]
    assert estimates[["rho_exporter", "rho_importer"]].tolist() == pytest.approx([0.308, 0.369], abs=0.001)


def test_sides_that_are_numbered_apart_get_a_note():
    assert "--bipartite" in note_with(read_flows(PATH, drop_self_flows=True), "from 1 to 12")
    assert "--bipartite" in note_with(read_flows(SALES.query("supplier != buyer")), "from 1 to 20")


def test_each_table_of_covariates_finds_its_side():
    pairs = SUPPLIERS[["supplier"]].merge(BUYERS[["buyer"]], how="cross").eval("km = 100 * supplier + buyer")
    contracts = pd.DataFrame({"buyer": ["01", "03"], "supplier": [1, 2], "contract": 1})
    frame = read_flows(SALES, [BUYERS, SUPPLIERS], pairs, sparse_pairs=contracts, bipartite=True).frame()
    supplier = number(frame.exporter)
    buyer = number(frame.importer)
    assert frame.size_exporter.tolist() == ((supplier - 1) % 5).tolist()
    assert frame.size_importer.tolist() == (100 + (buyer - 1) % 7).tolist()
    assert frame.km.tolist() == (100 * supplier + buyer).tolist()
    assert frame.km[frame.contract == 1].tolist() == [101, 203]


def test_a_table_of_nodes_must_say_its_side():
    nodes = SUPPLIERS.rename(columns={"supplier": "id"})
    assert "'supplier', 'buyer'" in refusal(SALES, nodes=nodes, bipartite=True)
    spelt_out = nodes.assign(id="exporter " + nodes.id.astype(str))
    assert_same_frames(read_flows(SALES, spelt_out, bipartite=True), read_flows(SALES, SUPPLIERS, bipartite=True))


def test_a_matrix_may_have_the_same_numbers_on_both_sides():
    matrix = SALES.pivot(index="supplier", columns="buyer", values="value").fillna(0)
    assert_same_frames(read_flows(matrix, bipartite=True), read_flows(SALES, bipartite=True))


def test_units_are_chosen_on_one_side():
    frame = read_flows(SALES, bipartite=True, exclude="importer 1", where_not={"supplier": 2}).frame()
    assert set(number(frame.exporter)) == set(range(1, 13)) - {2}
    assert set(number(frame.importer)) == set(range(2, 21))


@pytest.mark.parametrize(("label", "words"), [("Total", "looks like a total"), ("", "blank"), ("#N/A", "missing")])
def test_faulty_labels_are_still_refused(label, words):
    row = pd.DataFrame({"supplier": [1], "buyer": [label], "value": [5.0]})
    assert words in refusal(pd.concat([SALES, row]), bipartite=True)


def test_two_sets_have_no_reverse_flows():
    assert "no flow has a reverse" in refusal(SALES.assign(back=1), bipartite=True, reverse_column="back")


def test_a_saved_fit_predicts_from_labels_as_typed(tmp_path):
    panel = read_flows(SALES, SUPPLIERS, bipartite=True)
    formula = "value ~ size_exporter"
    fit = Model(formula, panel).fit("ep", seed=1)
    fit.save(tmp_path / "fit.nc")
    frame = panel.frame()
    as_typed = frame.assign(exporter=number(frame.exporter), importer=number(frame.importer))
    expected = fit.predict(panel)
    pd.testing.assert_frame_equal(fit.predict(frame), expected)
    pd.testing.assert_frame_equal(censar.load(tmp_path / "fit.nc").predict(as_typed, formula=formula), expected)
