"""Undirected networks: each pair counts once, and neither labels nor the way round of a row matter."""

from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import censar
from censar import FitWarning, InputError, Model, read_flows, read_weights
from censar.data import add_history, add_lag, add_window
from censar.data.design.changes import changes
from tests.support.remedies import assert_same_frames, follow, follow_typed, read_typed, refusal

COUNTRIES = list("ABCDEFGH")
FORMULA = "value ~ km + I(gdp_exporter + gdp_importer) + abs(gdp_exporter - gdp_importer)"
SWAP = {"exporter": "importer", "importer": "exporter", "gdp_exporter": "gdp_importer", "gdp_importer": "gdp_exporter"}


def network(seed=0):
    rng = np.random.default_rng(seed)
    ties = pd.DataFrame(combinations(COUNTRIES, 2), columns=["exporter", "importer"])
    gdp = pd.Series(rng.normal(size=len(COUNTRIES)), COUNTRIES)
    ties["value"] = rng.lognormal(3, 1, len(ties)) * (rng.random(len(ties)) < 0.7)
    return ties.assign(
        km=rng.normal(size=len(ties)), gdp_exporter=ties["exporter"].map(gdp), gdp_importer=ties["importer"].map(gdp)
    )


TIES = network()
NODES = pd.DataFrame({"country": COUNTRIES, "size": np.arange(8.0) ** 2})


def turned(ties, which=slice(None)):
    other_way = ties.rename(columns=SWAP)[list(ties.columns)]
    result = ties.copy()
    result.loc[which] = other_way.loc[which]
    return result


def twice(ties):
    return pd.concat([ties, turned(ties)], ignore_index=True)


def model(data, formula=FORMULA, **options):
    return Model(formula, data, undirected=True, **options)


def by_pair(built, old_labels=None):
    """Return y, X and the lag of X, sorted by the pair's two labels."""
    family = built.specification.family
    ends = [pd.Series(end).replace(old_labels or {}) for end in family.flows.rows.columns.values()]
    X = family.covariates[0].X
    lags = family.structure.lags(X[:, 1].copy()).T
    order = np.argsort(["".join(sorted(pair)) for pair in zip(*ends, strict=True)])
    return np.column_stack([family.flows.y, X, lags])[order]


@settings(max_examples=15)
@given(st.permutations(list("STUVWXYZ")), st.integers(0, 1000), st.sampled_from(["zero", "unknown", "impossible"]))
def test_labels_order_and_the_way_round_change_nothing(labels, seed, absent):
    rng = np.random.default_rng(seed)
    names = dict(zip(COUNTRIES, labels, strict=True))
    links = pd.DataFrame({"from": COUNTRIES, "to": np.roll(COUNTRIES, 1)})

    def build(flows, pairs, links):
        panel = read_flows(flows, pairs=pairs, undirected=True, absent=absent)
        return Model(FORMULA, panel, weights={"near": read_weights(twice_linked(links), over="both", standardise=True)})

    def disguised(table):
        table = turned(table, rng.random(len(table)) < 0.5)
        table = pd.concat([table, turned(table).sample(frac=rng.random(), random_state=seed)])
        return table.replace(names).sample(frac=1, random_state=seed)

    flows = TIES[["exporter", "importer", "value"]].drop([3, 11])
    pairs = TIES.drop(columns="value")
    other = build(disguised(flows), disguised(pairs), links.replace(names))
    assert_allclose(by_pair(other, dict(zip(labels, COUNTRIES, strict=True))), by_pair(build(flows, pairs, links)))


def twice_linked(links):
    return pd.concat([links, links.rename(columns={"from": "to", "to": "from"})])


def test_each_form_of_a_table_gives_each_pair_once(tmp_path):
    expected = read_flows(TIES, undirected=True)
    pd.testing.assert_frame_equal(expected.frame(), TIES, check_dtype=False)
    assert "(undirected)" in repr(expected)
    assert_same_frames(read_flows(twice(turned(TIES)), undirected=True), expected)
    turned(TIES).to_csv(tmp_path / "ties.csv", index=False)
    assert_same_frames(read_typed(tmp_path / "ties.csv", "--formula", FORMULA, "--undirected"), expected)

    triangle = TIES.pivot(index="exporter", columns="importer", values="value").reindex(COUNTRIES, columns=COUNTRIES)
    graph = nx.from_pandas_edgelist(TIES[TIES["value"] > 0], "importer", "exporter", "value")
    for source in (triangle, triangle.T.rename_axis(index="exporter"), triangle.combine_first(triangle.T), graph):
        assert_array_equal(read_flows(source, undirected=True).frame()["value"], TIES["value"])
    assert model(graph, "value ~ 1").effects == ("partner",)


def test_a_star_is_not_taken_for_a_bipartite_network():
    star = read_flows(TIES.query("exporter == 'A' and value > 0")[["exporter", "importer", "value"]], undirected=True)
    n = len(star.labels)
    assert len(star.frame()) == n * (n - 1) // 2


@pytest.mark.parametrize("column", ["value", "km", "gdp_exporter"])
def test_unequal_listings_are_refused_with_both_rows(column):
    table = twice(TIES)
    table.loc[2, column] += 1
    expected = f"rows 2, 30: '{column}' of 'A' to 'D' differs"
    assert expected in refusal(table, undirected=True)
    if column != "value":
        flows = TIES[["exporter", "importer", "value"]]
        assert expected in refusal(flows, pairs=table.drop(columns="value"), undirected=True)


def test_a_covariate_that_is_zero_one_way_round_is_taken_from_the_other_row_with_a_caution():
    triangular = pd.concat([turned(TIES).assign(km=0.0), TIES])
    panel = read_flows(triangular, undirected=True)
    assert_array_equal(panel.frame()["km"], TIES["km"])
    assert [note.subject[-1] for note in panel.notes if note.level == "caution"] == ["km"]
    assert "'value' of" in refusal(pd.concat([turned(TIES).assign(value=0.0), TIES]), undirected=True)


@pytest.mark.parametrize(
    ("flows", "options", "message"),
    [
        (TIES, {"bipartite": True}, "bipartite (--bipartite) cannot be used"),
        (TIES, {"reported_by": "exporter"}, "reported_by"),
        (TIES, {"reverse_column": "km"}, "reverse_column"),
        (twice(TIES), {"sum_repeats": True}, "parts of one flow or copies"),
        (pd.concat([twice(TIES), turned(TIES)[:1]], ignore_index=True), {}, "repeated"),
        (TIES[1:], {}, "1 of 28 pairs are absent"),
        (twice(TIES).assign(value=lambda table: table["value"].mask(table.index == 0)), {}, "a blank against"),
        (TIES, {"nodes": NODES[:-1]}, "lacks countries"),
    ],
)
def test_what_is_refused_in_reading(flows, options, message):
    assert message in refusal(flows, undirected=True, **options)


@pytest.mark.parametrize(
    "term",
    [
        "gdp_exporter",
        "gdp_exporter + gdp_importer",
        "I(gdp_exporter - gdp_importer)",
        "I(scale(gdp_exporter) + scale(gdp_importer))",
        "C(exporter)",
        "km:gdp_importer",
    ],
)
def test_a_term_that_tells_the_ends_apart_is_refused(term):
    with pytest.raises(InputError, match=r"I\(\w+_exporter \+ \w+_importer\) or abs\("):
        model(TIES, f"value ~ {term}")


@pytest.mark.parametrize(
    "term",
    [
        "gdp_exporter:gdp_importer",
        "I((exporter == 'A') | (importer == 'A'))",
        "I((gdp_exporter + gdp_importer).rank())",
    ],
)
def test_a_term_that_treats_the_ends_alike_is_taken(term):
    assert_allclose(by_pair(model(turned(TIES), f"value ~ {term}")), by_pair(model(TIES, f"value ~ {term}")))


def test_what_is_refused_in_a_model():
    near = read_weights(twice_linked(pd.DataFrame({"from": ["A"], "to": ["B"]})), over="exporter", standardise=True)
    for options, message in (
        ({"effects": ["reciprocity"]}, "undirected pairs, which have no effect 'reciprocity'"),
        ({"weights": {"near": near}}, 'over="both"'),
        ({"weights": {"partner": near}}, "name of a built-in effect"),
        ({"upper": "gdp_exporter"}, "belongs to one end"),
    ):
        with pytest.raises(InputError, match=message):
            model(TIES, **options)
    with pytest.raises(InputError, match="no 'gdp_importer'"):
        model(TIES.drop(columns="gdp_importer"), "value ~ gdp_exporter")
    with pytest.raises(InputError, match="Give undirected=True to read_flows"):
        model(read_flows(twice(TIES)))
    with pytest.raises(InputError, match="directed pairs, which have no effect 'partner'"):
        Model(FORMULA, twice(TIES), effects=["partner"])


def test_weights_between_pairs_may_name_them_either_way():
    links = pd.DataFrame({"from": ["B – A", "C -> A"], "to": ["C -> A", "B – A"]})
    built = model(TIES, weights={"w": read_weights(links, standardise=True)})
    assert_array_equal(np.argwhere(built.specification.family.structure.user_weights["w"].toarray()), [[0, 1], [1, 0]])


def test_weights_over_both_ends_give_the_lag_w_z_w():
    W = np.roll(np.eye(8), 1, axis=1) + 2 * np.roll(np.eye(8), -1, axis=1)
    weights = read_weights(pd.DataFrame(W, COUNTRIES, COUNTRIES), over="both", standardise=False)
    structure = model(TIES, weights={"w": weights}, effects=()).specification.family.structure
    Z = structure.rows.to_matrix(TIES["km"].to_numpy())
    lag = W @ Z @ W.T - W * W.T * Z  # a pair is not its own neighbour
    assert_allclose(structure.user_weights["w"] @ TIES["km"].to_numpy(), lag[np.triu_indices(8, 1)], atol=1e-12)


def test_the_name_partner_is_free_in_a_directed_network():
    flows = pd.concat([TIES, turned(network(1))], ignore_index=True)
    links = twice_linked(pd.DataFrame({"from": COUNTRIES, "to": np.roll(COUNTRIES, 1)}))
    weights = {"partner": read_weights(links, over="exporter", standardise=True)}
    assert Model("value ~ km", flows, weights=weights).terms[3] == "rho_partner"
    assert Model("value ~ rho_partner", flows.assign(rho_partner=flows["km"])).terms[4] == "rho_partner"


def test_lags_follow_a_pair_that_is_turned_between_years():
    years = [network(0).assign(year=2000), turned(network(1)).assign(year=2001), network(2).assign(year=2002)]
    panel = read_flows(pd.concat(years), undirected=True)
    assert_allclose(add_window(panel, "past", "value", window=1).frame(2002)["past"], network(1)["value"])
    assert_allclose(add_history(panel, "tie").frame(2002)["tie_before"], network(1)["value"] > 0)
    assert len(add_lag(panel, "lag").frame(2002)) == len(TIES)
    with pytest.raises(InputError, match="ends in '_exporter'"):
        add_window(panel, "past", "gdp_exporter")


def test_an_impact_changes_both_ends_together():
    formula = f"{FORMULA} + I(1*(bloc_exporter == 'east') + 1*(bloc_importer == 'east'))"
    blocs = {f"bloc_{end}": np.where(TIES[end] < "D", "east", "west") for end in ("exporter", "importer")}
    _, gdp, bloc = changes(model(TIES.assign(**blocs), formula).specification, [formula])
    assert (gdp.name, bloc.name) == ("gdp_exporter and gdp_importer", "bloc_exporter and bloc_importer[T.west]")
    assert_allclose(gdp.shift[0].toarray(), np.tile([0, 0, 2, 0, 0], (len(TIES), 1)), atol=1e-6)
    assert_array_equal((bloc.shift[0] - bloc.baseline[0]).toarray(), np.tile([0, 0, 0, 0, -2], (len(TIES), 1)))


def test_a_prediction_takes_pairs_either_way_round():
    fit = model(TIES).fit("ep", seed=1, progress=False)
    expected = fit.predict(TIES)
    for table in (turned(TIES), twice(TIES)):
        pd.testing.assert_frame_equal(fit.predict(table), expected)
    newcomer = TIES[:2].assign(importer=["0", "Z"])
    assert fit.predict(newcomer)[["exporter", "importer"]].to_numpy().tolist() == [["0", "A"], ["A", "Z"]]
    with pytest.raises(InputError, match="undirected pairs, but these are not"):
        fit.predict(read_flows(twice(TIES)))


@pytest.mark.parametrize("family", ["tobit", "probit", "hurdle"])
def test_symmetric_flows_given_as_directed_name_the_option(family):
    with pytest.warns(FitWarning, match="undirected=True"):
        built = Model(FORMULA, twice(TIES), family=family, effects=())
    assert [note.level for note in built.notes if note.kind == "symmetric flows"] == ["caution"]
    with pytest.raises(InputError, match="undirected=True"):
        Model(FORMULA, twice(TIES), family=family)


def test_pairs_listed_once_are_offered_the_option(tmp_path):
    TIES.to_csv(path := tmp_path / "ties.csv", index=False)
    message = refusal(path)
    assert len(follow(message, "undirected", path).frame()) == len(TIES)
    assert len(follow_typed(message, "undirected", path, "--formula", FORMULA).frame()) == len(TIES)


def test_the_alliances_of_1992(shared):
    path = shared / "data" / "networks" / "alliances1992.csv.gz"
    formula = "ally ~ contig + war + abs(polity_exporter - polity_importer) + I(cinc_exporter + cinc_importer)"
    built = censar.Model(formula, read_flows(path, value_column="ally", undirected=True), family="probit")
    n = len(built.countries)
    assert (built.effects, built.specification.flows.size) == (("partner",), n * (n - 1) // 2)
