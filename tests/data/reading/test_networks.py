"""Networks in which not every pair exists: those with impossible pairs, and bipartite ones."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from censar import InputError, read_flows
from censar.data import add_difference, add_lag
from tests.support.remedies import assert_same_frames, flows_of, note_with, read_typed, refusal

KEYS = ["exporter", "importer"]
SUPPLIERS = ["S1", "S2", "S3"]
BUYERS = ["B1", "B2", "T1", "T2"]
SALES = pd.DataFrame(itertools.product(SUPPLIERS, BUYERS), columns=KEYS).assign(value=np.arange(11.0, 23))


def some_pairs(seed, n=7):
    rng = np.random.default_rng(seed)
    keys = [(year, f"c{a}", f"c{b}") for year in (2000, 2001) for a, b in itertools.permutations(range(n), 2)]
    table = pd.DataFrame(keys, columns=["year", *KEYS])
    table = table.assign(value=rng.lognormal(5, 1, len(table)) * (rng.random(len(table)) < 0.8))
    return table.assign(km=rng.random(len(table))).sample(frac=0.4, random_state=seed)


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_impossible_pairs_against_pandas(seed):
    table = some_pairs(seed)
    nodes = pd.DataFrame({"country": [f"c{at}" for at in range(7)], "gdp": np.arange(7.0) ** 2})
    panel = read_flows(table.drop(columns="km"), nodes, table.drop(columns="value"), absent="impossible", directed="km")
    panel = add_lag(add_difference(panel, "gap", "gdp"), "past", window=1)
    gdp = nodes.set_index("country").gdp
    for year in (2000, 2001):
        expected = table[table.year == year].sort_values(KEYS).reset_index(drop=True)
        frame = panel.frame(year)
        pairs = panel.pairs(year).rows
        assert frame[[*KEYS, "value", "km"]].to_numpy().tolist() == expected[[*KEYS, "value", "km"]].to_numpy().tolist()
        assert frame.gap.tolist() == (expected.exporter.map(gdp) - expected.importer.map(gdp)).abs().tolist()
        assert pairs.labels == tuple(sorted({*expected.exporter, *expected.importer}))
        assert [pairs.labels[at] for at in pairs.exporter] == expected.exporter.tolist()
        assert [pairs.labels[at] for at in pairs.importer] == expected.importer.tolist()
    before = expected[KEYS].merge(table[table.year == 2000], how="left").value
    np.testing.assert_allclose(frame.past, np.log(before.replace(0, 1)))  # missing where the pair did not exist


def test_a_table_with_all_pairs_stays_complete():
    table = pd.DataFrame(itertools.permutations("ABCD", 2), columns=KEYS).assign(value=5.0)
    assert len(read_flows(table, absent="impossible").pairs(None)) == 4 * 3
    assert len(read_flows(table.iloc[1:], absent="impossible").pairs(None)) == 4 * 3 - 1
    assert "Leave out one of the two" in refusal(table, absent="impossible", balanced=True)


def test_a_country_whose_partners_are_left_out_is_no_member():
    table = pd.DataFrame({"exporter": list("ABCDE"), "importer": list("BCDAF"), "value": 3.0})
    panel = read_flows(table, pd.DataFrame({"country": list("ABCD"), "gdp": 1.0}), absent="impossible", exclude="F")
    assert panel.pairs(None).rows.labels == tuple("ABCD") and "4 countries (incomplete)" in repr(panel)


def test_complete_looks_only_at_possible_pairs():
    table = some_pairs(0).query("year == 2000")
    assert len(read_flows(table, absent="impossible", complete=True).frame()) == len(table)
    frame = read_flows(table.assign(km=[np.nan, *table.km[1:]]), absent="impossible", complete=True).frame()
    (dropped,) = {*table.exporter, *table.importer} - {*frame.exporter, *frame.importer}
    assert dropped in table[KEYS].iloc[0].tolist() and frame.km.notna().all()
    assert len(frame) == (table[KEYS] != dropped).all(axis=1).sum()


def test_a_bipartite_table_keeps_only_its_own_pairs():
    panel = read_flows(SALES.iloc[1:].sample(frac=1, random_state=0))
    assert panel.bipartite and "from 3 exporters to 4 importers" in note_with(panel, "bipartite")
    assert panel.frame().to_numpy().tolist() == SALES.replace(11, 0).to_numpy().tolist()
    assert note_with(panel, "absent pairs are zeros (1 of 12)") and not any("true zeros" in n for n in panel.notes)
    with_zero = SALES.iloc[1:].replace(12, 0)
    assert "1 of 12 pairs are absent" in refusal(with_zero)
    assert flows_of(read_flows(with_zero, absent="unknown")).isna().sum() == 1
    assert len(read_flows(with_zero, absent="impossible").frame()) == 11


def test_a_reverse_row_makes_the_network_complete():
    reverse = pd.DataFrame([("B1", "S1", 0.0)], columns=SALES.columns)
    panel = read_flows(pd.concat([SALES, reverse]), absent="zero")
    assert not panel.bipartite and len(panel.frame()) == 42


def test_an_excluded_total_does_not_join_the_sides():
    totals = pd.DataFrame([("S1", "World", 50.0), ("World", "B1", 45.0)], columns=SALES.columns)
    assert_same_frames(read_flows(pd.concat([SALES, totals]), exclude="World"), read_flows(SALES))


def test_each_side_has_its_own_covariates():
    suppliers = pd.DataFrame({"name": SUPPLIERS, "size": [1.0, 2, 3], "plants": 4.0})
    buyers = pd.DataFrame({"name": BUYERS, "size": [10.0, 20, 30, 40]})
    contracts = SALES.iloc[[5]].rename(columns={"value": "contract"})
    distance = SALES.set_axis(["importer", "exporter", "km"], axis=1)  # listed from buyer to supplier
    for nodes in ([suppliers, buyers], pd.concat([suppliers, buyers])):
        frame = read_flows(SALES, nodes, distance, sparse_pairs=contracts, complete=True).frame()
        assert set(frame) - {*KEYS, "value"} == {"size_exporter", "size_importer", "plants_exporter", "km", "contract"}
        assert frame.size_exporter.tolist() == np.repeat([1, 2, 3], 4).tolist()
        assert frame.size_importer.tolist() == [10, 20, 30, 40] * 3
        assert frame.km.tolist() == SALES.value.tolist() and frame.contract.sum() == 16
    with pytest.raises(InputError, match=r"used as 'plants_exporter'\."):
        read_flows(SALES, suppliers).find_column("plants")
    assert "'S3'" in refusal(SALES, nodes=suppliers.iloc[:2])


def test_a_matrix_of_suppliers_by_buyers(tmp_path):
    matrix = SALES.pivot(index="exporter", columns="importer", values="value")
    assert "'exporter/importer' in its corner" in refusal(matrix)
    matrix.rename_axis("exporter/importer").to_csv(tmp_path / "sales.csv")
    assert_same_frames(read_flows(tmp_path / "sales.csv"), read_flows(SALES))
    assert_same_frames(read_flows(matrix.T.rename_axis("buyer\\supplier")), read_flows(SALES))


def test_all_countries_of_the_gravity_table(shared):
    path = shared / "data" / "other" / "gravity_zeros.csv"
    panel = read_typed(path, "--absent", "impossible", "--formula", "flow ~ 1")
    table = pd.read_csv(path).sort_values(KEYS)
    assert len(panel.pairs(None).rows.labels) == 166
    assert panel.frame()[KEYS].to_numpy().tolist() == table[KEYS].to_numpy().tolist()
    np.testing.assert_allclose(panel.frame()[table.columns[2:]], table.iloc[:, 2:], rtol=1e-12)
