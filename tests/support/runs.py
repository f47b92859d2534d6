"""A small panel, and ways to run it and to look at its folder."""

import re

import pandas as pd
import pytest

import censar
from censar.cli import main

DATA = censar.data.demo_panel(countries=20, years=3)
TABLE = pd.concat({year: DATA.panel.frame(year) for year in DATA.panel.years}, names=["year"]).reset_index(0)
TABLE = TABLE.reset_index(drop=True)

# A second source that has every flow, the hidden ones too. Their sizes are arbitrary, and span several powers of ten.
SECOND_SOURCE = TABLE[["year", "exporter", "importer", "value"]].merge(
    DATA.truth[["year", "exporter", "importer", "hidden"]]
)
SECOND_SOURCE["value"] = SECOND_SOURCE["value"].mask(
    SECOND_SOURCE.pop("hidden"), 10.0 ** (SECOND_SOURCE.index % 4) * 7 / 3
)


def run(out, table=TABLE, **settings):
    defaults = {"methods": ["mcem", "gibbs"], "seed": 1, "jobs": 1, "report": False}
    return censar.fit_panel(DATA.formula, table, out=out, **defaults | settings)


def tables(folder):
    """Return each CSV file, without the flags that the command adds to the arguments that a note names."""
    return {path.name: re.sub(rb" \(--[^)]*\)", b"", path.read_bytes()) for path in folder.glob("*.csv")}


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("fits/*.nc")}


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code
