"""Positions and persistence in the networks of flags."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import censar
from censar.forensics import networks
from censar.models.directed import Directed


def all_pairs(nodes):
    return Directed.complete(tuple(map(str, range(nodes))))


@given(st.integers(0, 999))
def test_positions_match_the_dense_eigenvector(seed):
    edges = np.random.default_rng(seed).random((1, 72)) < 0.35
    matrix = np.zeros((9, 9))
    matrix[~np.eye(9, dtype=bool)] = edges[0]
    leading = np.abs(np.linalg.eigh(matrix + matrix.T)[1][:, -1])
    (centrality, out, into, count_out, count_in) = networks.positions(all_pairs(9), edges)[0]
    np.testing.assert_allclose(centrality, leading / leading.max(), atol=1e-5)
    np.testing.assert_allclose([count_out, count_in], [matrix.sum(axis=1), matrix.sum(axis=0)])
    np.testing.assert_allclose([out, into], [count_out / count_out.max(), count_in / count_in.max()])


def centrality_of(*paths, nodes):
    matrix = np.zeros((nodes, nodes), bool)
    for path in paths:
        matrix[path[:-1], path[1:]] = True
    return networks.positions(all_pairs(nodes), matrix[~np.eye(nodes, dtype=bool)][None])[0, 0]


def test_centrality_of_disconnected_networks():
    bend = np.sqrt(0.5)
    np.testing.assert_allclose(centrality_of([0, 1, 2], [3, 4], nodes=6), [bend, 1, bend, 0, 0, 0], atol=1e-6)
    np.testing.assert_allclose(centrality_of([0, 1, 2], [3, 4, 5], nodes=6), [bend, 1, bend] * 2, atol=1e-6)
    assert not centrality_of(nodes=6).any()


def test_centrality_is_exact_where_power_iteration_would_not_settle():
    # The leading eigenvalues of these two paths differ by 0.0004, and a path's eigenvector is a sine.
    sine = np.sin(np.pi * np.arange(1, 38) / 38)
    centrality = centrality_of(list(range(37)), list(range(37, 73)), nodes=73)
    np.testing.assert_allclose(centrality, [*sine, *np.zeros(36)], atol=1e-6)


def test_persistence_counts_years_when_countries_come_and_go():
    data = censar.data.demo_panel(countries=20, years=3)
    frames = [data.panel.frame(year) for year in data.panel.years]
    leaver = frames[0]["exporter"][0]
    frames[1] = frames[1][(frames[1]["exporter"] != leaver) & (frames[1]["importer"] != leaver)]
    fits = [censar.Model(data.formula, f.assign(year=2022 + i)).fit("ep", seed=1) for i, f in enumerate(frames)]
    results = censar.collect(fits)
    table = results.persistence.query("definition == 'predictive' and kind == 'under'").set_index(
        ["exporter", "importer"]
    )
    zeros = results.flags.query("definition == 'predictive' and not reported").assign(
        hit=lambda t: t["flag"] == "under"
    )
    exact = zeros.groupby(["exporter", "importer"]).agg(
        years=("hit", "sum"), possible=("hit", "size"), expected=("flag_probability", "sum")
    )
    np.testing.assert_allclose(table[list(exact)].sort_index(), exact[exact["years"] > 0])
    assert (table["lower"] <= table["upper"]).all() and (table["upper"] <= table["possible"]).all()
    assert (
        results.densities.query("definition == 'predictive' and kind == 'under'")["flags"].sum() == table["years"].sum()
    )
