"""What a run prints in the terminal."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from censar.common.display import CAUTION
from censar.common.phrases import count, during, listed
from censar.models.families.choice import DEFAULT_FAMILY
from censar.report import formatting, glossary
from censar.report.contract import Finding, NothingToShow, PageTable, declared_sections
from censar.report.selection import Selection, select
from censar.runs.results import Results

WIDEST_TEXT = 100  # characters, as are the next two
NARROWEST_LABEL = 10
GAP = 2
TONES = {"good": "green", "bad": "bold yellow", "plain": ""}
TO_ASCII = str.maketrans({"→": "->", "–": "-", "π": "pi", "“": '"', "”": '"'})
PLANTED_RULES = ("paper", "predictive", "fdr")


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False)


def _text(console: Console, text: str, style: str = "") -> Text:
    return Text(text.translate(TO_ASCII) if console.options.ascii_only else text, style)


def _say(console: Console, text: str, style: str = "", lead: str = "") -> None:
    """Print a wrapped paragraph that hangs from ``lead``."""
    width = min(console.width, WIDEST_TEXT) - len(lead)
    for row, line in enumerate(_text(console, text, style).wrap(console, width)):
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


def _total(widths: dict[str, int]) -> int:
    return sum(widths.values()) + GAP * (len(widths) - 1)


def _column_widths(table: PageTable, room: int) -> dict[str, int]:
    """Return the width that each column needs. Headings wrap if the table would not fit otherwise."""
    widths = {name: max(map(cell_len, [name, *cells])) for name, cells in table.columns.items()}
    if _total(widths) <= room:
        return widths
    return {name: max(map(cell_len, [*name.split(), *cells])) for name, cells in table.columns.items()}


def _blocks(table: PageTable, room: int) -> Iterator[dict[str, int]]:
    """Yield the columns' widths in each block, so that no number is cut: labels fold, and what is left goes below."""
    widths = _column_widths(table, room)
    labels = list(widths)[: table.labels]
    numbers = list(widths)[table.labels :]
    folded = {name: min(widths[name], 2 * NARROWEST_LABEL // len(labels)) for name in labels}
    while numbers:
        shown = [numbers.pop(0)]
        while numbers and _total(folded | {name: widths[name] for name in (*shown, numbers[0])}) <= room:
            shown.append(numbers.pop(0))
        block = {name: widths[name] for name in labels + shown}
        while _total(block) > room and any(block[name] > NARROWEST_LABEL for name in labels):
            block[max(labels, key=block.__getitem__)] -= 1
        yield block


def _grid(console: Console, table: PageTable, widths: dict[str, int]) -> Table:
    labels = list(table.columns)[: table.labels]
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, GAP - 1, 0, 0), pad_edge=False, width=_total(widths))
    for name, width in widths.items():
        justify: JustifyMethod = "left" if name in labels else "right"
        grid.add_column(_text(console, name), justify=justify, width=width, overflow="fold")
    for row in zip(*(table.columns[name] for name in widths), strict=True):
        grid.add_row(*(_text(console, cell) for cell in row))
    return grid


def _table(console: Console, table: PageTable) -> None:
    console.print()
    _say(console, table.title, "bold")
    for widths in _blocks(table, console.width):
        console.print(_grid(console, table, widths), crop=False)
    _say(console, table.note, "dim")
    for line in table.warnings:
        _say(console, line, TONES["bad"], "! ")
    if table.caution:
        _say(console, table.caution, "italic")


def _files(console: Console, out: Path) -> None:
    places = {"Tables": out / "*.csv", "Fits": out / "fits"}
    if (out / "report.html").exists():
        places = {"Report": out / "report.html", "Figures": out / "figures", **places}
    console.print()
    for name, path in places.items():
        console.print(Text.assemble((f"{name:9}", "bold"), formatting.plain(path)), soft_wrap=True)


def show(results: Results, out: Path) -> None:
    """Print the findings, the main tables and where the files are."""
    console = _console()
    _say(console, formatting.prose(results.about["formula"]), "bold")
    family = results.about["family"]
    fitted = "Fitted" if family == DEFAULT_FAMILY else f"A {family}, fitted"
    _say(console, f"{fitted} by {listed(results.status['method'].unique())}{during(results.status['year'])}.")
    if effects := glossary.country_effects(results):
        _say(console, f"The model has {effects}.")
    if terms := glossary.terms_for_places(results):
        _say(console, terms)
    for section in sorted(declared_sections(), key=lambda section: section.terminal_order):
        shown = list(section.findings(results))
        for finding in shown:
            _finding(console, finding)
        if shown and section.names_flags:
            _say(console, CAUTION, "italic", "  ")
        for table in section.terminal_tables(results):
            _table(console, table)
    _files(console, out)


def _planted_counts(selection: Selection, truth: pd.DataFrame) -> pd.DataFrame:
    """Count, by method and definition, the planted flows, the flagged zeros, and the planted flows among those."""
    keys = glossary.PAIR if selection.years == [None] else ["year", *glossary.PAIR]
    zeros = selection.rows[~selection.rows["reported"]].merge(truth[[*keys, "hidden"]], how="left", on=keys)
    planted = zeros["hidden"].eq(True)
    flagged = zeros["flag"].eq("under")
    marks = pd.DataFrame({"planted": planted, "flags": flagged, "found": planted & flagged})
    counts = marks.groupby([zeros["method"], zeros["definition"]]).sum()
    counts = counts.reindex(pd.MultiIndex.from_product([zeros["method"].unique(), PLANTED_RULES]), fill_value=0)
    return counts.assign(false=1 - counts["found"] / counts["flags"])


def _outcome(counts: pd.Series) -> str:
    if not counts["flags"]:
        return "flags nothing"
    return (
        f"finds {counts['found']:,.0f} of the {count(counts['planted'], 'planted flow')} among "
        f"{count(counts['flags'], 'flag')}, of which {formatting.percent(counts['false'])} are false"
    )


def _close_by_exporter(console: Console, results: Results, truth: pd.DataFrame) -> None:
    _say(console, "It expects flows to be hidden at random, but here a few exporters do all the hiding.")
    try:
        selection = select(results, "flags", every_year=True)
    except NothingToShow as reason:
        _say(console, f"A rate for each exporter could not be fitted. {reason}", TONES["bad"], "! ")
        return
    counts = _planted_counts(selection, truth).loc[selection.methods[0], "fdr"]
    lead = f"With a rate for each exporter (--hidden-by-exporter; a Tobit, {selection.source})"
    _say(console, f"{lead}, the same rule {_outcome(counts)}.", "bold")
    for line in selection.warnings:
        _say(console, line, TONES["bad"], "! ")


def show_planted(results: Results, truth: pd.DataFrame, by_exporter: Results | None = None) -> None:
    """Print how many of the flows that a simulation hid each rule found, and close on the recommended one.

    ``by_exporter`` is a run on the same data with ``hidden="exporter"``, for ``results`` that lack it.
    """
    console = _console()
    try:
        selection = select(results, "flags", every_year=True, every_method=True)
    except NothingToShow as reason:
        _say(console, f"The planted flows could not be sought. {reason}")
        return
    counts = _planted_counts(selection, truth)
    columns = {
        "method": [method for method, _ in counts.index],
        "rule": [f"fdr={results.about['fdr']:g}" if rule == "fdr" else rule for _, rule in counts.index],
        "planted flows found": [f"{row.found:,} of {row.planted:,}" for row in counts.itertuples()],
        "among flags": [f"{flags:,}" for flags in counts["flags"]],
        "false flags": [formatting.percent(share) for share in counts["false"]],
    }
    title = "How many planted flows did the under-reporting flags find?"
    note = "The data are simulated, so the truth is known. A false flag is on a zero that hides nothing."
    _table(console, PageTable(title, columns, 2, note, selection.warnings, CAUTION))

    (best,) = select(results, "densities", every_year=True).methods
    console.print()
    _say(console, f"With {best}, the paper's rule {_outcome(counts.loc[best, 'paper'])}.")
    recommended = f"The recommended rule, at a {glossary.rule(results, 'fdr')}, {_outcome(counts.loc[best, 'fdr'])}."
    _say(console, recommended, "bold")
    if by_exporter is not None:
        _close_by_exporter(console, by_exporter, truth)
