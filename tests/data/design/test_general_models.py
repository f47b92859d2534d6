"""Designs with weights, places, limits by row and other families, and what each of them refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from censar import FitWarning, InputError, Model, read_flows, read_weights
from censar.data.design.estimable import find_separation
from tests.support.designs import design_of
from tests.support.places import COUNTRIES, flows, places, ring

FLOWS = flows()
PLACES = places()
POSITIVE = FLOWS.value > 0
BIPARTITE = FLOWS.query("exporter < 'E' <= importer")
LIMITS = pd.DataFrame({"country": list(COUNTRIES), "limit": np.arange(2.0, 10.0)})
ALLIED = FLOWS.assign(value=(FLOWS.exporter.map(ord) * FLOWS.importer.map(ord)) % 3 == 0)


def means(links, **arguments):
    return read_weights(links, standardise=True, **arguments)


NEAR = means(ring(COUNTRIES), over="exporter")
LAG = means(ring(PLACES.id))
EVERYONE = pd.DataFrame(1 - np.eye(8), list(COUNTRIES), list(COUNTRIES))


def family(formula="value ~ x", data=FLOWS, **settings):
    return design_of(formula, data, **settings).family


def test_weights_follow_the_built_in_effects_or_stand_alone():
    weights = {"near": NEAR, "far": means(ring(COUNTRIES, [3]), over="both")}
    built_in = ("rho_reciprocity", "rho_exporter", "rho_importer")
    assert Model("value ~ x", FLOWS, weights=weights).terms[:5] == (*built_in, "rho_near", "rho_far")
    alone = Model("value ~ x", FLOWS, effects=(), weights={"near": NEAR})
    assert alone.terms == ("rho_near", "Intercept", "x", "sigma")
    assert any(note.startswith("Weights 'near': ") and "divided by its sum" in note for note in alone.notes)


def test_a_country_that_is_not_in_the_year_or_not_chosen_is_left_out_of_the_weights():
    without_h = FLOWS.query("exporter != 'H' and importer != 'H'")
    years = read_flows(pd.concat([FLOWS.assign(year=2000), without_h.assign(year=2001)]))
    for data, year in ((years, 2001), (read_flows(FLOWS, exclude=["H"]), None)):
        model = Model("value ~ x", data, year=year, effects=(), weights={"near": NEAR})
        assert any("('H') and their links were left out" in note for note in model.notes)
    with pytest.raises(InputError, match=r"Weights 'near': .* 1 label that the data lack: 'H'"):
        Model("value ~ x", without_h, weights={"near": NEAR})


def test_a_default_effect_without_neighbours_is_left_out_with_a_note():
    model = Model("value ~ x", BIPARTITE)
    assert model.effects == ("exporter", "importer")
    assert "The reciprocity effect was left out: in a bipartite network no pair has a reverse." in model.notes
    one_way = Model("value ~ x", read_flows(FLOWS.query("exporter < importer"), absent="impossible"))
    assert "The reciprocity effect was left out: no pair has a reverse." in one_way.notes


def test_limits_by_row_censor_at_or_beyond_them():
    table = FLOWS.assign(cap=np.where(FLOWS.index % 2, 20.0, np.inf))
    table.loc[[0, 1], "value"] = [3.0, 20.0]  # exactly at B's threshold, and at the cap
    seen = family(data=read_flows(table, LIMITS), threshold="LIMIT_importer", upper="cap").flows
    limit = table.importer.map(LIMITS.set_index("country").limit)
    assert_array_equal(seen.censored, table.value <= limit)
    assert_array_equal(seen.capped, table.value >= table.cap)
    assert_allclose(seen.threshold, np.log(limit))
    assert_allclose(seen.y, np.log(np.minimum(table.value, table.cap).where(table.value > limit)))


def test_a_probit_sees_only_whether_a_flow_is_positive():
    of_sizes = family(family="probit").existence
    for indicator, transform in ((POSITIVE, "log"), (POSITIVE * 1, "identity"), (POSITIVE * 2 - 1, "identity")):
        equation = family(data=FLOWS.assign(value=indicator), family="probit", transform=transform).existence
        assert_array_equal([equation.lower, equation.upper], [of_sizes.lower, of_sizes.upper])
    assert_array_equal(of_sizes.lower == 0, POSITIVE)


def test_a_symmetric_network_is_fitted_without_reciprocity_and_with_a_warning():
    with pytest.warns(FitWarning, match=r"symmetric.*standard errors are too small"):
        Model("value ~ x", ALLIED, family="probit", effects=["exporter", "importer"])


@pytest.mark.parametrize("size", ["z", "~ z", "value ~ z", " `value`~z"])
def test_size_is_a_right_side_or_a_whole_formula(size):
    terms = Model("value ~ x", FLOWS, family="hurdle", size=size, effects=["exporter"]).terms
    assert terms == ("rho_exporter", "Intercept", "x", "size_rho_exporter", "size_Intercept", "size_z", "size_sigma")


def test_a_tilde_inside_a_term_does_not_make_size_a_whole_formula():
    assert Model("value ~ x", FLOWS, family="hurdle", size="I(~(z > 0))").terms[-2].startswith("size_I(~")


ONE_WAY = FLOWS.assign(value=FLOWS.value.where(FLOWS.exporter < FLOWS.importer, 0))
EXPORTER_PLUS_NEAR = EVERYONE / 7 + 3 * pd.crosstab(*ring(COUNTRIES).to_numpy().T).to_numpy()
GROUPS = PLACES.assign(group=[f"g{at // 5}" for at in range(len(PLACES))])
IN_GROUPS = pd.DataFrame(np.kron(np.eye(12), 1 - np.eye(5)), list(PLACES.id), list(PLACES.id))
AS_PLACES = {"data": PLACES, "unit": "id"}
HURDLE = {"family": "hurdle"}
REFUSALS = [
    ({"weights": NEAR}, "weights must be a dict"),
    ({"weights": {"near": ring(COUNTRIES)}}, "must come from censar.read_weights"),
    ({"weights": {"a/b": NEAR}}, "only letters, digits and underscores"),
    ({"weights": {"exporter": NEAR}}, "'exporter' is the name of a built-in effect"),
    ({"formula": "value ~ rho_a", "data": FLOWS.assign(rho_a=FLOWS.x), "weights": {"a": NEAR}}, "'rho_a' has the name"),
    ({"weights": {"a": NEAR, "b": NEAR}}, "'a' and 'b' are the same matrix"),
    ({**AS_PLACES, "weights": {"a": LAG, "b": read_weights(ring(PLACES.id), standardise=False)}}, "up to a factor"),
    ({"weights": {"all": means(EVERYONE, over="importer")}}, "'exporter' and 'all' are the same matrix"),
    (
        {
            "weights": {
                "a": read_weights(ring(COUNTRIES), over="exporter", standardise=False),
                "b": read_weights(EXPORTER_PLUS_NEAR, over="exporter", standardise=False),
            }
        },
        "'importer', 'a' and 'b' repeat or combine",
    ),
    (
        {"data": BIPARTITE, "weights": {"a": means(ring("AE", [1]), over="exporter")}},
        "No row has a neighbour under 'a'",
    ),
    ({"data": BIPARTITE, "effects": ["reciprocity", "exporter"]}, r"bipartite.*--effects exporter\)"),
    ({"weights": {"a": LAG}}, "Weights 'a': The rows of the model are pairs"),
    ({**AS_PLACES, "effects": ["exporter"]}, "[Tt]hese rows are places"),
    ({**AS_PLACES, "formula": "value ~ C(id)"}, "'id' labels the rows"),
    ({**AS_PLACES, "data": PLACES.assign(x=PLACES.x.mask(PLACES.index == 7))}, r"for 'p007' \(.*column 'x', row 7\)"),
    ({**AS_PLACES, "formula": "value ~ log(x)"}, r"'log\(x\)' is not finite for 'p001'"),
    ({**AS_PLACES, "data": PLACES.head(2)}, r"only \d positive value.*more places"),
    ({**AS_PLACES, "data": read_flows(FLOWS)}, "whose rows are pairs of countries"),
    (
        {**AS_PLACES, "formula": "value ~ x + group", "data": GROUPS, "weights": {"a": means(IN_GROUPS)}},
        "leaves nothing for rho_a",
    ),
    ({"threshold": "limits"}, "neither a number nor a column"),
    ({"threshold": "value"}, "cannot be 'value' itself"),
    ({"upper": "importer"}, "needs numbers"),
    ({"upper": FLOWS.x}, "a number in the data's units or a column's name, not a Series"),
    ({"upper": -np.inf}, "must be a number"),
    ({"upper": 0}, "must be positive"),
    ({"threshold": 5, "upper": 5}, "must lie below upper"),
    ({"upper": 1}, "must lie below upper.* for 'A' to 'B' and 55 more pairs"),
    ({"upper": 2.9}, "between the threshold and upper, too few"),
    ({"data": read_flows(FLOWS, LIMITS), "threshold": "limit_importer", "upper": 9}, "for 'A' to 'H' .*9 against 9"),
    (
        {"data": read_flows(FLOWS, LIMITS.replace(4.0, np.nan)), "threshold": "limit_importer"},
        r"'limit_importer' is missing for 'C' \(the nodes table, column 'limit', row 2\)",
    ),
    ({"data": read_flows(FLOWS, LIMITS.replace(4.0, 0)), "threshold": "limit_exporter"}, "not positive for 'C'"),
    ({"data": FLOWS.assign(limit=np.inf), "threshold": "limit"}, "which censors any value"),
    ({"family": "logit"}, "must be one of 'tobit', 'probit', 'hurdle'"),
    ({"size": "z"}, r"size \(--size\) is the second formula of"),
    ({"data": FLOWS.assign(value=POSITIVE)}, "--family probit"),
    ({"family": "probit", "upper": 9}, 'only family="tobit"'),
    ({"family": "probit", "data": FLOWS.assign(value=1)}, "a probit has nothing to explain"),
    ({"family": "probit", "data": FLOWS.assign(value=0)}, "all flows are zero"),
    ({"family": "probit", "data": ALLIED}, "exactly where its reverse does.*--effects exporter,importer"),
    ({**HURDLE, "upper": 9}, "not 'hurdle'"),
    ({**HURDLE, "size": "x ~ z"}, "Give only its right side"),
    ({**HURDLE, "size": "log(value) ~ z"}, "takes the logarithm itself"),
    ({**HURDLE, "size": ""}, "must be text"),
    ({**HURDLE, "size": "zz"}, "no column 'zz'"),
    ({**HURDLE, "data": FLOWS.assign(value=POSITIVE)}, "same size.*--family probit"),
    ({**HURDLE, "data": FLOWS.assign(value=FLOWS.value + 1)}, "--family tobit"),
    ({**HURDLE, "data": FLOWS.assign(x=FLOWS.x.mask(POSITIVE, 0))}, "'x' is constant among the positive.*--size"),
    ({**HURDLE, "size": "x + z", "data": FLOWS.assign(z=FLOWS.z.mask(POSITIVE, FLOWS.x))}, "collinear among the pos"),
    ({**HURDLE, "data": ONE_WAY}, "under 'reciprocity' among the positive flows.*--effects exporter,importer"),
    ({**HURDLE, "formula": "value ~ size_x", "size": "x", "data": FLOWS.assign(size_x=FLOWS.z)}, "'size_x' has the"),
    ({**HURDLE, "size": "C(exporter)"}, "nothing for size_rho_exporter"),
]


@pytest.mark.parametrize(("arguments", "message"), REFUSALS, ids=[message[:40] for _, message in REFUSALS])
def test_refusals_name_the_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        Model(**{"formula": "value ~ x", "data": FLOWS} | arguments)


@pytest.mark.parametrize("name", ["probit", "hurdle"])
@pytest.mark.parametrize("rows", [POSITIVE, ~POSITIVE], ids=["ones", "zeros"])
def test_a_dummy_on_only_ones_or_only_zeros_is_separated(name, rows):
    table = FLOWS.assign(d=rows & (FLOWS.index < 12))
    settings = {"family": name, "size": "x" if name == "hurdle" else None}
    with pytest.raises(InputError, match=r"Separation: zeros and flows do not overlap .* the effect of 'd', so no max"):
        Model("value ~ x + d", table, **settings).fit("mcem")
    assert find_separation(family("value ~ x + d", table.assign(d=FLOWS.index < 12), **settings)) is None


def test_separation_names_the_countries_with_only_zeros_and_those_without_any():
    table = FLOWS.assign(value=POSITIVE.mask(FLOWS.exporter == "A", True).mask(FLOWS.exporter == "C", False))
    settings = {"family": "probit", "effects": ["reciprocity"]}
    separation = find_separation(family("value ~ C(exporter)", table, **settings))
    assert (separation.idle, separation.full, separation.terms) == ({"exporter": ["C"]}, {"exporter": ["A"]}, ())
    assert "'A' (no zero among the exports)" in separation.fault()


def test_a_dummy_on_only_values_at_the_upper_limit_is_separated():
    table = PLACES.assign(d=PLACES.value >= 10)
    assert find_separation(family("value ~ x + d", table, unit="id", upper=10)).terms == ("d",)
    assert find_separation(family("value ~ x + d", table, unit="id")) is None
