"""Whatever is said about the data has a kind, a level and a subject, also after it is reworded."""

import pickle
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from censar import FitWarning, InputError, Model, read_flows, read_weights
from censar.data import add_history

RNG = np.random.default_rng(0)
PAIRS = [(year, *pair) for year in (2000, 2001, 2002) for pair in permutations("ABCDEF", 2)]
FLOWS = pd.DataFrame(PAIRS, columns=["year", "exporter", "importer"]).assign(
    value=RNG.lognormal(size=90) * (RNG.random(90) < 0.7), x=RNG.normal(size=90), code=-99.0
)


def test_a_model_keeps_the_kinds_of_reading_building_weights_and_formula():
    panel = add_history(read_flows(FLOWS), "trade", future=True)
    weights = read_weights(pd.DataFrame({"from": ["A"], "to": ["B"]}), over="exporter", standardise=True)
    with pytest.warns(FitWarning, match="is just x"):
        model = Model("value ~ x:x", panel, year=2001, weights={"near": weights})
    notes = {note.kind: note for note in pickle.loads(pickle.dumps(model.notes))}
    cautions = {kind for kind, note in notes.items() if note.level == "caution"}
    assert cautions == {"likely missing codes", "detection only", "one direction", "no neighbours", "no square"}
    assert notes["built column"].level == "information"
    assert notes["likely missing codes"].subject == ("the flows table", "code")
    assert notes["likely missing codes"].startswith("The flows table")
    assert notes["one direction"].startswith("Weights 'near': ")


def test_each_problem_of_a_refusal_has_its_kind():
    faulty = pd.concat([FLOWS, FLOWS[:1], FLOWS[1:2].assign(importer="A", value=5.0)])
    with pytest.raises(InputError) as caught:
        read_flows(faulty)
    assert [(each.kind, each.level) for each in caught.value.problems] == [
        ("self-flows", "problem"),
        ("repeats", "problem"),
    ]


def test_one_note_of_a_kind_names_all_of_a_files_columns(tmp_path):
    FLOWS.assign(value=7.5, x=1.234, y=5.678, other=-999).to_csv(tmp_path / "flows.csv", index=False)
    guessed, codes = (note for note in read_flows(tmp_path / "flows.csv").notes if note.level == "caution")
    assert guessed.subject == ("flows.csv", "x", "y")
    assert codes.subject == ("flows.csv", "code", "other")
    assert codes.endswith("blank them. Likewise for 'other'.")
