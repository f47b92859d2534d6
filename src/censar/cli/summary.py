"""What a run prints in the terminal."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from censar.common.caution import CAUTION
from censar.report import _tables as tables
from censar.report import _words as words
from censar.report._choice import NothingToShow, choose, years_of
from censar.report._findings import Finding, findings
from censar.runs.results import Results

TOP = 5
WIDEST, NARROWEST_LABEL, GAP = 100, 10, 2
TONES = {"good": "green", "bad": "bold yellow", "plain": ""}


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False)


def _say(console: Console, text: str, style: str = "", lead: str = "") -> None:
    """Print a wrapped paragraph that hangs from ``lead``."""
    if console.options.ascii_only:
        text = text.translate(str.maketrans({"→": "->", "–": "-", "π": "pi"}))
    for row, line in enumerate(Text(text, style).wrap(console, min(console.width, WIDEST) - len(lead))):
        line.rstrip()
        console.print(Text(" " * len(lead) if row else lead) + line, soft_wrap=True)


def _finding(console: Console, finding: Finding) -> None:
    console.print()
    _say(console, finding.question, "bold")
    _say(console, finding.answer, TONES[finding.tone], "  ")
    for line in finding.details:
        _say(console, line, lead="  - ")
    for line in finding.warnings:
        _say(console, line, TONES["bad"], "  ! ")


def _grids(table: tables.Table, room: int) -> Iterator[Table]:
    """Lay a table out so that no number is cut: labels fold, and columns that do not fit go below."""
    names = list(table.columns)
    widths = {name: max(map(cell_len, [name, *table.columns[name]])) for name in names}
    if sum(widths.values()) + GAP * (len(names) - 1) > room:  # let the headings wrap
        widths = {name: max(map(cell_len, [*name.split(), *table.columns[name]])) for name in names}
    labels, numbers = names[: table.labels], names[table.labels :]
    least = sum(min(widths[name], 2 * NARROWEST_LABEL // len(labels)) + GAP for name in labels)
    while numbers:
        shown = [numbers.pop(0)]
        while numbers and least + sum(widths[name] + GAP for name in shown) + widths[numbers[0]] <= room:
            shown.append(numbers.pop(0))
        own = {name: widths[name] for name in labels + shown}
        while labels and sum(own.values()) + GAP * (len(own) - 1) > room:
            if own[widest := max(labels, key=own.__getitem__)] <= NARROWEST_LABEL:
                break
            own[widest] -= 1
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, GAP - 1, 0, 0), pad_edge=False)
        grid.width = sum(own.values()) + GAP * (len(own) - 1)
        for name, width in own.items():
            grid.add_column(Text(name), justify="left" if name in labels else "right", width=width, overflow="fold")
        for row in zip(*(table.columns[name] for name in own), strict=True):
            grid.add_row(*map(Text, row))
        yield grid


def _table(console: Console, table: tables.Table) -> None:
    if not table.rows:
        return
    console.print()
    _say(console, table.title, "bold")
    for grid in _grids(table, console.width):
        console.print(grid, crop=False)
    _say(console, table.note, "dim")
    for line in table.warnings:
        _say(console, line, TONES["bad"], "! ")
    if table.caution:
        _say(console, table.caution, "italic")


def _files(console: Console, out: Path) -> None:
    places = {"Report": out / "report.html", "Figures": out / "figures"}
    places = places if places["Report"].exists() else {}
    console.print()
    for name, path in (places | {"Tables": out / "*.csv", "Fits": out / "fits"}).items():
        console.print(Text.assemble((f"{name:9}", "bold"), words.plain(path)), soft_wrap=True)


def show(results: Results, out: Path) -> None:
    """Print the findings, the main tables and where the files are."""
    console, status, found = _console(), results.status, findings(results)
    _say(console, words.prose(results.about["formula"]), "bold")
    _say(console, f"Fitted by {words.listed(status['method'].unique())}{words.during(status['year'])}.")
    for finding in found[:2]:
        _finding(console, finding)
    if len(results.coefficients):
        many = len(years_of(results.coefficients)) > 1
        _table(console, tables.paths(results) if many else tables.estimates(results))
    about_flags = [finding for finding in found[2:] if finding.topic != "checks"]
    for finding in [finding for finding in found if finding.topic == "checks"] + about_flags:
        _finding(console, finding)
    if len(results.flags):
        _say(console, CAUTION, "italic", "  ")
        if len(years_of(results.densities)) > 1:
            _table(console, tables.persistent(results, "under", TOP))
        for kind in words.KINDS:
            _table(console, tables.flags(results, kind, TOP))
    with suppress(NothingToShow):
        _table(console, tables.hidden(results))
        _table(console, tables.likely_hidden(results, TOP))
    _files(console, out)


def show_planted(results: Results, truth: pd.DataFrame) -> None:
    """Print how many of the flows that a simulation hid each rule found, and among how many flags."""
    console, keys = _console(), ["year", "exporter", "importer"]
    try:
        choice = choose(results, "flags", every_year=True, every_method=True)
    except NothingToShow as reason:
        _say(console, f"The planted flows could not be sought. {reason}")
        return
    keys = keys if choice.years != [None] else keys[1:]
    planted = truth.loc[truth["hidden"], keys].assign(planted=True)
    zeros = choice.rows[~choice.rows["reported"]].merge(planted, how="left", on=keys)
    rows = []
    for (method, definition), own in zeros.groupby(["method", "definition"], sort=False):
        flagged, hidden = own["flag"].eq("under"), own["planted"].notna()
        found, flags = int((flagged & hidden).sum()), int(flagged.sum())
        rule = f"fdr={results.about['fdr']:g}" if definition == "fdr" else str(definition)
        false = words.percent(1 - found / flags) if flags else words.MISSING
        rows.append((str(method), rule, f"{found:,} of {hidden.sum():,}", f"{flags:,}", false))
    headings = ("method", "rule", "planted flows found", "among flags", "false flags")
    columns = {heading: [row[i] for row in rows] for i, heading in enumerate(headings)}
    note = "The data are simulated, so the truth is known. A false flag is on a zero that hides nothing."
    if not results.about["hidden"]:
        note += " Add --hidden to flag at a false discovery rate of your choice."
    title = "How many planted flows did the under-reporting flags find?"
    _table(console, tables.Table(title, columns, 2, note, choice.warnings, CAUTION))
