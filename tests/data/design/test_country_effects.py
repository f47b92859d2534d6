"""Country effects in a formula: what they become, what they replace, and what is refused."""

import re
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from censar import InputError, Model, read_weights
from censar.data.design.changes import changes
from censar.data.design.new_rows import new_rows

COUNTRIES = list("ABCDEFGH")
RNG = np.random.default_rng(0)
FLOWS = pd.DataFrame(permutations(COUNTRIES, 2), columns=["exporter", "importer"]).assign(
    value=RNG.lognormal(size=56) * (RNG.random(56) < 0.7), x=RNG.normal(size=56), z=RNG.normal(size=56)
)
TIES = FLOWS.query("exporter < importer")
BOTH = "value ~ x + (1 | exporter) + (1 | importer)"
ALL_EFFECTS = ("reciprocity", "exporter", "importer")


def sides(model):
    return [covariates.sides for covariates in model.specification.family.covariates]


def kinds(model):
    return [(note.kind, note.subject) for note in model.notes if note.kind.startswith("effect")]


@pytest.mark.parametrize(
    ("right", "without"),
    [
        ("x + (1 | importer) + (1 | exporter)", "x"),
        ("(1|exporter)+(1|importer)", "1"),
        ("(1 | Exporter) + x + (1 | `importer`) - 1", "x - 1"),
        ("0 + x + (1 | exporter) + z + (1 | importer)", "0 + x + z"),
        ("(1 | exporter) + (x + z)**2 + I((x > 0) | (z > 0)) + (1 | importer)", "(x + z)**2 + I((x > 0) | (z > 0))"),
    ],
)
def test_they_become_sides_and_leave_the_other_terms_alone(right, without):
    (found,) = Model(f"value ~ {right}", FLOWS).specification.family.covariates
    (expected,) = Model(f"value ~ {without}", FLOWS).specification.family.covariates
    assert (found.terms, found.sides, expected.sides) == (expected.terms, ("exporter", "importer"), ())
    assert_array_equal(found.X, expected.X)


def test_they_replace_the_default_effect_of_their_side():
    model = Model("value ~ x + (1 | importer)", FLOWS)
    assert model.effects == ("reciprocity", "exporter")
    assert kinds(model) == [("effect replaced", ("importer",))]
    named = Model(BOTH, FLOWS, effects=ALL_EFFECTS)
    assert (named.effects, kinds(named)) == (ALL_EFFECTS, [])
    ties = Model("value ~ x + (1 | country)", TIES, undirected=True)
    assert (ties.effects, sides(ties)) == ((), [("country",)])


def test_a_hurdle_replaces_an_effect_only_if_both_parts_have_the_term():
    same = Model(BOTH, FLOWS, family="hurdle")
    assert (same.effects, sides(same)) == (("reciprocity",), [("exporter", "importer")] * 2)
    model = Model(BOTH, FLOWS, family="hurdle", size="(1 | exporter) + z")
    assert (model.effects, sides(model)[1]) == (("reciprocity", "importer"), ("exporter",))
    assert kinds(model) == [("effect replaced", ("exporter",)), ("effect not replaced", ("importer",))]


def test_a_country_without_flows_stays():
    idle = FLOWS.assign(value=FLOWS["value"] * (FLOWS["exporter"] != "A"))
    assert "A" in Model(BOTH, idle, family="hurdle").countries


def test_predictions_and_changes_keep_them():
    specification = Model(BOTH, FLOWS).specification
    rows = new_rows(specification, [BOTH], FLOWS[:2].assign(x=1.0), None, None, {})
    assert rows.family.covariates[0].sides == ("exporter", "importer")
    assert [change.name for change in changes(specification, [BOTH])] == ["x"]
    with pytest.raises(InputError, match="Give the formula of the fit"):
        changes(specification, ["value ~ x"])


def test_the_name_of_a_standard_deviation_is_reserved_only_beside_its_effect():
    flows = FLOWS.rename(columns={"x": "sd_exporter"})
    assert "sd_exporter" in Model("value ~ sd_exporter + (1 | importer)", flows).terms
    with pytest.raises(InputError, match="name of one of the model's parameters"):
        Model("value ~ sd_exporter + (1 | exporter)", flows)


NEAR = read_weights(pd.DataFrame({"from": list("AB"), "to": list("BA")}), over="exporter", standardise=True)
TWO_SUPPLIERS = FLOWS.query("exporter < 'C' and importer >= 'C'")
TWO_WITH_FLOWS = FLOWS.assign(value=FLOWS["value"] * (FLOWS["exporter"] < "C"))


@pytest.mark.parametrize(
    ("right", "data", "options", "message"),
    [
        ("(1 | region)", FLOWS, {}, "groups by 'region'"),
        ("(1 | exporter:importer)", FLOWS, {}, "groups by 'exporter:importer'"),
        ("(x | exporter)", FLOWS, {}, "random slope"),
        ("(1 + x | exporter)", FLOWS, {}, "random slope"),
        ("(1 || exporter)", FLOWS, {}, "has ||"),
        ("(1 | exporter) + (1|exporter)", FLOWS, {}, "(1 | exporter) twice"),
        ("x:(1 | exporter)", FLOWS, {}, "a term of its own"),
        ("(1 | exporter)*x", FLOWS, {}, "a term of its own"),
        ("x - (1 | exporter)", FLOWS, {}, "a term of its own"),
        ("(x + (1 | exporter))", FLOWS, {}, "a term of its own"),
        ("x | exporter", FLOWS, {}, "add (1 | exporter)"),
        ("(1 | country)", FLOWS, {}, "can have (1 | exporter) and (1 | importer)"),
        ("(1 | exporter)", TIES, {"undirected": True}, "can have (1 | country)"),
        ("(1 | country)", FLOWS[["value"]].assign(id=range(56)), {"unit": "id"}, "places, which cannot have"),
        ("(1 | exporter)", FLOWS, {"weights": {"near": NEAR}}, "beside weights"),
        ("(1 | exporter)", TWO_SUPPLIERS, {"effects": ()}, "at least 3 countries"),
        ("(1 | exporter)", TWO_WITH_FLOWS, {"effects": (), "family": "hurdle"}, "2 among the positive flows"),
        ("C(exporter) + (1 | exporter)", FLOWS, {}, "already give each exporter a fixed effect"),
    ],
)
def test_refusals_name_the_term_and_a_remedy(right, data, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Model(f"value ~ {right}", data, **options)
