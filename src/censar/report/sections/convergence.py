"""Whether the fits converged, and whether the methods agree."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import pandas as pd

from censar.common.notes import problem
from censar.common.phrases import during, in_year, listed
from censar.comparison import crosscheck
from censar.fit import Fit
from censar.report import cells, formatting, glossary
from censar.report.contract import Block, Finding, Folded, NothingToShow, PageTable, Plot, Section, Tone, optional
from censar.report.glossary import METHOD_PAIR
from censar.report.selection import select, years_of
from censar.runs.results import Key, Results
from censar.runs.tables import FitTables, ResultTable, labelled

NO_CROSSCHECK = "A cross-check needs fits of the same year by two methods."
MAX_LINES = 6
MAX_FITS_UNFOLDED = 10
DIAGNOSTICS: dict[str, tuple[str, cells.Writer]] = {
    "countries": ("countries", formatting.number),
    "places": ("places", formatting.number),
    "flows": ("flows", formatting.number),
    "zeros": ("zeros", formatting.number),
    "unknown": ("unknown", formatting.number),
    "at_upper": ("at upper limit", formatting.number),
    "threshold": ("threshold", formatting.number),
    "loglik": ("log-lik.", "{:,.1f}".format),
    "aic": ("AIC", "{:,.1f}".format),
    "iterations": ("iterations", formatting.number),
    "min_ess": ("min ESS", formatting.whole),
    "max_r_hat": ("max R-hat", "{:.4f}".format),
    "divergences": ("divergences", formatting.number),
}


def _crosschecks(parts: Sequence[FitTables], fits: Mapping[Key, Fit], level: float) -> Iterator[pd.DataFrame]:
    """Read the fits one year at a time, and only where there are two to compare."""
    made = [part.key for part in parts if part.failure is None]
    for year in dict.fromkeys(year for year, _ in made):
        keys = [key for key in made if key[0] == year]
        if len(keys) < 2:
            continue
        for first, second in combinations([fits[key] for key in keys], 2):
            yield labelled(crosscheck(first, second), year=year, method_1=first.method, method_2=second.method)


def _shortened(lines: Sequence[str], file: str) -> list[str]:
    extra = len(lines) - MAX_LINES
    return [*lines[:MAX_LINES], f"{extra:,} more are in {file}."] if extra > 1 else list(lines)


def _outcomes(status: pd.DataFrame) -> pd.Series:
    return status["converged"].map({True: "converged", False: "did not converge"}).mask(status["failed"], "failed")


def _troubles(results: Results) -> list[str]:
    """Give each reason for a failure, and for each method why its last unconverged fit is so."""
    troubled = results.status[~results.status["converged"]]
    lines: list[str] = []
    for _, fits in troubled.groupby(troubled["problems"].where(troubled["failed"], troubled["method"]), sort=False):
        last = fits.iloc[-1]
        outcome = "failed" if last["failed"] else "did not converge"
        example = f", as{in_year(last['year'])}" if fits["problems"].nunique() > 1 else ""
        reason = formatting.prose(last["problems"]).rstrip(".")
        lines.append(problem(outcome, f"Problem: {glossary.fits(fits)} {outcome}{example}: {reason}."))
    return _shortened(lines, "status.csv")


def convergence(results: Results) -> Finding:
    question = "Did the fits converge?"
    status = results.status
    if results.converged:
        answer = {1: "The fit converged.", 2: "Both fits converged."}.get(
            len(status), f"All {len(status)} fits converged."
        )
        return Finding(question, answer, tone="good")
    answer = listed(
        f"{fits} of {len(status)} fits {outcome}" if len(status) > 1 else f"The fit {outcome}"
        for outcome, fits in _outcomes(status[~status["converged"]]).value_counts().items()
    )
    return Finding(question, f"{answer}.", warnings=_troubles(results), tone="bad")


def notes(results: Results) -> Finding:
    """The fits' own notes. The last year's come first, since the tables of flags and impacts show that year."""
    lines = glossary.notes(results, results.status.sort_values("year", ascending=False, kind="stable"))
    if not lines:
        raise NothingToShow("No fit has a note.")
    grave = [line for line in lines if line.level != "information"]
    answer = "Yes. Read this before you quote estimates, impacts or flags." if grave else "No, but they have notes."
    tone: Tone = "bad" if grave else "plain"
    return Finding("Do the fits need care?", answer, lines[len(grave) :], grave, tone, is_main=False)


def _agreement_of(rows: pd.DataFrame) -> str:
    """Say how far one pair of methods agrees."""
    unconverged = rows["cause"].eq("unconverged").sum()
    compared = len(rows) - unconverged
    if not compared:
        return "could not be compared"
    passed = rows["verdict"].eq("pass").sum()
    share = f"all {compared:,}" if passed == compared else f"{passed:,} of {compared:,}"
    rest = f"; {unconverged:,} more could not be compared" if unconverged else ""
    return f"agree on {share} estimates{rest}"


def agreement(results: Results) -> Finding:
    question = "Do the methods agree?"
    table = results.crosscheck
    if not len(table):
        return Finding(question, f"Not checked. {NO_CROSSCHECK}", is_main=False)
    answers = []
    uncompared = []
    for (first, second), rows in table.groupby(METHOD_PAIR, sort=False):
        answers.append(f"{first} and {second} {_agreement_of(rows)}.")
        for note, same in rows[rows["cause"] == "unconverged"].groupby("note"):
            uncompared.append(f"{first} and {second} were not compared{during(same['year'])}: {note}.")
    explained = table[(table["verdict"] == "pass") & (table["note"] != "")]
    allowances = [
        f"Allowed for{during(rows['year'])} ({glossary.terms(rows)}): {note}."
        for note, rows in explained.groupby("note")
    ]
    details = _shortened(uncompared + allowances, "crosscheck.csv")
    tone: Tone = "good" if table["verdict"].eq("pass").all() else "bad"
    return Finding(question, " ".join(answers), details, glossary.disagreements(table), tone)


def absence(results: Results) -> Finding:
    """Why a run has no flags at all."""
    try:
        select(results, "flags")
    except NothingToShow as reason:
        return Finding(f"Which {glossary.row(results)}s are flagged?", str(reason))
    raise NothingToShow("There are flags.")


def status_table(results: Results) -> PageTable:
    """A row for each fit."""
    rows = results.status
    labels = {**cells.years(rows), "method": list(rows["method"]), "outcome": list(_outcomes(rows))}
    numbers = {
        heading: ["" if pd.isna(value) else write(value) for value in rows[name]]
        for name, (heading, write) in DIAGNOSTICS.items()
        if name in rows and rows[name].notna().any() and (name != "unknown" or rows[name].any())
    }
    problems = rows[~rows["converged"]].groupby("problems", sort=False)
    warnings = [f"{glossary.fits(fits)}: {formatting.prose(reason)}" for reason, fits in problems]
    return PageTable("Every fit", labels | numbers, warnings=warnings, labels=len(labels))


def crosscheck_table(results: Results) -> PageTable:
    """A row for each pair of methods."""
    selection = select(results, "crosscheck", every_year=True, every_method=True)
    pairs = selection.rows.groupby(METHOD_PAIR, sort=False)
    columns = {"methods": [f"{first} and {second}" for (first, second), _ in pairs]}
    headings = {"": "agree", "estimates": "estimates differ", "errors": "errors differ", "unconverged": "not compared"}
    for cause, heading in headings.items():
        columns[heading] = [formatting.number(rows["cause"].eq(cause).sum()) for _, rows in pairs]
    note = "Numbers of estimates, over all terms and years. A fit that did not converge is not compared."
    warnings = [*glossary.disagreements(selection.rows), *selection.warnings]
    return PageTable("Each pair of methods", columns, note, warnings)


def _content(results: Results) -> Iterator[Block]:
    yield from optional(crosscheck_table, results)
    yield Plot(
        "crosscheck",
        "A posterior mean rightly differs from a maximum in a small sample or near the edge of the region, and the "
        "check allows for that.",
    )
    yield Plot("diagnostics", "Only a sampler that follows gradients has divergences and an energy.")
    caption = "Iterations should level off, and chains should overlap without drifting."
    for method, fits in results.status[~results.status["failed"]].groupby("method", sort=False):
        unconverged = fits[~fits["converged"]]
        year = years_of(unconverged if len(unconverged) else fits)[-1]
        yield Plot(f"trace_{method}", caption, function="plot_trace", options={"method": method, "year": year})
    is_open = len(results.status) <= MAX_FITS_UNFOLDED or not results.converged
    yield Folded("Sizes and diagnostics of each fit", [status_table(results)], is_open)


TABLES = [
    ResultTable("status"),  # the run makes its rows, since a failed fit has one too
    ResultTable("crosscheck", across=_crosschecks, needs=(), if_empty=NO_CROSSCHECK),
]
QUESTIONS = [convergence, notes, agreement, absence]
SECTIONS = [Section("convergence", "Convergence", "status", 90, _content, QUESTIONS, findings_first=True)]
