"""The library names arguments as Python does, and the command adds its flags."""

import ast
import re
from pathlib import Path

import pandas as pd
import pytest

from censar import InputError, read_flows
from censar.cli import application, main, speller
from censar.common.arguments import argument, setting, with_flags
from censar.common.workers import as_completed

SPELLER = speller(application(with_fit_options=False))


@pytest.mark.parametrize(
    ("name", "value", "spelled"),
    [
        ("sum_repeats", True, "sum_repeats=True (--sum-repeats)"),
        ("standardise", False, "standardise=False (--no-standardise)"),
        ("year", 2014, "year=2014 (--years 2014)"),
        ("methods", ["ep", "gibbs"], "methods=['ep', 'gibbs'] (--method ep,gibbs)"),
        ("priors", ..., "priors=... (--prior)"),
        ("prior_on", "level", 'prior_on="level" (--prior-on level)'),
        ("hidden", "exporter", 'hidden="exporter" (--hidden-by-exporter)'),
        ("effects", (), "effects=() (--effects none)"),
        ("complete", ["gdp"], "complete=['gdp'] (--complete-in gdp)"),
        ("rename", {"A B": "C"}, "rename={'A B': 'C'} (--rename 'A B=C')"),
        ("window", 5, "window=5"),
    ],
)
def test_a_setting_gets_its_flag_if_it_has_one(name, value, spelled):
    with with_flags(SPELLER):
        assert setting(name, value) == spelled


def test_only_the_command_shows_flags(tmp_path, capsys):
    path = tmp_path / "flows.csv"
    pd.DataFrame({"exporter": list("AABC"), "importer": list("BBCA"), "value": [1, 2, 3, 4]}).to_csv(path, index=False)
    with pytest.raises(SystemExit):
        main(["check", str(path), "--formula", "value ~ 1"])
    assert "sum_repeats=True (--sum-repeats)" in capsys.readouterr().out
    with pytest.raises(InputError, match="sum_repeats=True") as caught:
        read_flows(path)
    assert "--" not in str(caught.value)


def test_no_text_outside_the_command_spells_a_flag():
    root = Path(__file__).parents[2]
    found = []
    for folder in ("src/censar", "models", "inference"):
        for path in (path for path in (root / folder).rglob("*.py") if "cli" not in path.relative_to(root).parts):
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            texts = (node for node in nodes if isinstance(node, ast.Constant) and node not in docstrings)
            found += [f"{path}:{text.lineno}" for text in texts if re.search(r"(?<![\w-])--([a-z]|$)", str(text.value))]
    assert found == []


def test_workers_spell_as_their_caller_does():
    tasks = [("threshold",)] * 2
    with with_flags(SPELLER):
        assert set(as_completed(argument, tasks, jobs=2)) == {"threshold (--threshold)"}
    assert set(as_completed(argument, tasks, jobs=2)) == {"threshold"}
