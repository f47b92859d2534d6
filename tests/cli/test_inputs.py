"""The input options that the commands share, and ``censar check``."""

import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from censar import InputError, read_flows
from censar.cli.commands import check
from censar.cli.inputs import Inputs, with_inputs
from censar.cli.parsing import parse_years

CODES = ["[red]", "DEU", "Korea, Rep.", "ROU", "USA", "ZAF"]


@pytest.fixture(autouse=True)
def flows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    keys = [(year, a, b) for year in (2000, 2001, 2002) for a in CODES for b in CODES if a != b]
    table = pd.DataFrame(keys, columns=["year", "exporter", "importer"])
    table = table.assign(value=rng.integers(1, 999, 90) * (np.arange(90) % 5 > 0), km=rng.integers(1, 99, 90))
    table.to_csv("flows.csv", index=False)
    pd.DataFrame({"country": CODES, "polity": [1, 5, -3, 8, 10, 0]}).replace("ROU", "ROM").to_csv("nodes.csv")
    return table


def invoke(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, ["flows.csv", *arguments], catch_exceptions=False)


def read(*arguments, formula="value ~ km"):
    seen = []

    @with_inputs
    def command(inputs: Inputs, seed: int = 0):
        panel = inputs.read()
        seen.extend([inputs, panel, inputs.select_years(panel), seed])

    assert invoke(command, "--formula", formula, *arguments).exit_code == 0
    return seen


def test_settings_reach_the_command_beside_its_own():
    inputs, panel, years, seed = read("--effects", "importer, exporter", "--years", "2001-2002", "--seed", "7")
    assert (inputs.checked_settings().effects, years, seed) == (("importer", "exporter"), (2001, 2002), 7)
    assert list(panel.sources) == ["flows.csv"]
    assert read("--effects", "none")[0].checked_settings().effects == ()


def test_selection_and_builders(flows):
    Path("list.txt").write_text("DEU\nKorea, Rep.\n\n", encoding="utf-8-sig")
    _, panel, years, _ = read(
        *("--nodes", "nodes.csv", "--rename", "ROM=ROU", "--where", "year!=2002"),
        *("--countries", "@list.txt", "--countries", 'USA,"ROU"'),
        *("--build", "gap = difference(polity)", "--build", "past=lag(window=1, rule=published)"),
        *("--build", "both = sum(km, window=2, current=true)"),
    )
    pair = flows.query("exporter == 'DEU' and importer == 'Korea, Rep.'")
    row = panel.frame(2001).iloc[0]
    assert years == (2000, 2001) and len(panel.frame(2001)) == 12
    assert (row.gap, row.past, row.both) == (8, np.log(pair.value.iloc[0]), pair.km.iloc[:2].sum())


def test_a_wide_table_is_named_on_the_command_line():
    pd.DataFrame({"iso3": CODES, "2000": 1, "2001": 2}).to_csv("wide.csv", index=False)
    assert set(read("--nodes", "gdp=wide.csv")[1].frame(2001).gdp_importer) == {2}


def test_identity_admits_negative_values(flows):
    flows.assign(value=flows.value - 500).to_csv("flows.csv", index=False)
    assert "is negative" in invoke(check, "--formula", "value ~ km").stdout
    result = invoke(check, "--formula", "value ~ km", "--transform", "identity", "--threshold", "-inf")
    assert result.exit_code == 0 and result.stdout.splitlines()[1].split()[:6] == [
        "2000",
        "6",
        "30",
        "30",
        "0",
        "0",
    ]


def test_parse_years():
    assert parse_years("2002, 1995,2000-2002") == (1995, 2000, 2001, 2002)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--years", "2002-2000"), "--years cannot be '2002-2000'"),
        (("--years", "1998-2000"), "asks for 1998-1999, but the flows cover 2000-2002"),
        (("--effects", "reciprocal"), "Did you mean 'reciprocity'"),
        (("--where", "km>=5"), "--where cannot be"),
        (("--where", "km=5", "--where", "km=6"), "names 'km' twice"),
        (("--rename", "ROM"), "OLD=NEW"),
        (("--countries", "@absent.txt"), "absent.txt cannot be read"),
        (("--build", "lag(value)"), "--build cannot be"),
        (("--build", "a = summ(km)"), "Did you mean 'sum'"),
        (("--build", "a = sum()"), "name the column"),
        (("--build", "a = lag(km)"), r"lag\(\) takes window, rule, missing"),
        (("--build", "a = lag(window=x)"), "window must be a whole number"),
    ],
)
def test_a_bad_option_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        read(*arguments)


def test_check_summarises_each_year_and_warns_of_separation(flows):
    flows.assign(embargo=(flows.value == 0) * 1).to_csv("flows.csv", index=False)
    result = invoke(check, "--formula", "value ~ km + embargo")
    lines = result.stdout.splitlines()
    assert result.exit_code == 0 and lines[-1] == "No problems found."
    assert [line.split()[:6] for line in lines[1:4]] == [
        [y, "6", "30", "24", "6", "0"] for y in ("2000", "2001", "2002")
    ]
    assert result.stderr.count("Separation") == 1
    assert "in 2000: no reported flow limits the effect of 'embargo'" in result.stderr
    assert "Likewise in 2001-2002" in result.stderr


def test_check_lists_all_problems_at_once(flows):
    flows.loc[1, "value"], flows.loc[32, "km"] = -4, 0
    own = flows.iloc[[3]].assign(importer="[red]")
    pd.concat([flows, flows.iloc[[2]], own]).to_csv("flows.csv", index=False)
    result = invoke(check, "--formula", "value ~ log(km)")
    assert result.exit_code == 2 and "4 problems" in result.stdout
    for words in ("row 3: the flow '-4'", "rows 4, 92", "row 93: '[red]' to '[red]'", "row 34 gives 0"):
        assert words in result.stdout


def test_the_options_import_nothing_heavy():
    code = "import sys, censar.cli.commands; print(sorted({'numpy', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_each_argument_of_read_flows_has_a_flag_and_a_description():
    words = invoke(check, "--help").stdout.split()
    names = list(inspect.signature(read_flows).parameters)
    assert names[:3] == ["flows", "nodes", "pairs"] and len(names) >= 28
    assert [name for name in names[1:] if "--" + name.replace("_", "-") not in words] == []
    assert [name for name in names if f"\n{name} : " not in read_flows.__doc__] == []
    with pytest.raises(TypeError, match="unexpected keyword argument 'exclued'"):
        read_flows("flows.csv", exclued="USA")


def test_where_not_and_allow_negative(flows):
    assert read("--where-not", "year=2000", "--where", "year!=2002")[2] == (2001,)
    flows.assign(value=-flows.value).to_csv("flows.csv", index=False)
    assert read("--allow-negative")[1].frame(2000).value.max() == 0


def test_check_counts_only_possible_pairs(flows):
    flows.iloc[2:].to_csv("flows.csv", index=False)
    lines = invoke(check, "--formula", "value ~ km", "--absent", "impossible").stdout.splitlines()
    assert not [line for line in lines if "missing" in line]  # km is not needed for the absent pairs
    assert [line.split()[2] for line in lines[1:4]] == ["28", "30", "30"]
