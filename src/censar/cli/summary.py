"""What a run prints when it ends: one screen."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

import typer

from censar.cli.terminal import Terminal
from censar.common.display import CAUTION
from censar.common.notes import Note, as_notes
from censar.common.phrases import count, during, in_year, listed
from censar.data.simulated import Simulation
from censar.report import formatting, glossary
from censar.report.contract import Finding, NothingToShow, declared_sections, optional
from censar.report.sections.estimates import brief_estimates
from censar.report.selection import UNSOUND_FITS, last_year, select, worst_reporters
from censar.runs.results import Results, tables_of


def _model(results: Results) -> str:
    """Say what was fitted to what."""
    status = results.status
    years = status[~status["failed"]].drop_duplicates("year")
    effects = f" with {glossary.country_effects(results)}" if glossary.country_effects(results) else ""
    data = f" to {count(years['flows'].sum(), 'flow')} and {count(years['zeros'].sum(), 'zero')}" if len(years) else ""
    fitted = f"fitted by {listed(status['method'].unique())}{data}{during(status['year'])}"
    return f"A {results.about['family']}{effects}, {fitted}. {glossary.terms_for_places(results)}".strip()


def show(results: Results, out: Path, terminal: Terminal | None = None, more_findings: Sequence[Finding] = ()) -> None:
    """Print what needs the user's care, the model with its estimates, the main findings, and where the rest is."""
    terminal = terminal or Terminal()
    by_section = {section.name: list(section.findings(results)) for section in declared_sections()}
    of_fits = by_section.pop("convergence")
    others = list(chain(*by_section.values(), more_findings))
    terminal.show_notes(as_notes(results.about["notes"], "information"))
    for line in (line for finding in (*of_fits, *others) for line in finding.warnings):
        if not isinstance(line, Note):  # a note has its level in front already
            terminal.warn(f"Caution: {line}")
        elif line.kind != UNSOUND_FITS:  # the finding on convergence names them all
            terminal.warn(line)

    terminal.say()
    terminal.say(" ".join([_model(results), *(finding.answer for finding in of_fits if finding.is_main)]))
    for table in optional(brief_estimates, results):
        terminal.show_table(table)
    terminal.say()
    for finding in (*of_fits, *others) if terminal.verbose else (finding for finding in others if finding.is_main):
        terminal.say(finding.answer, lead=finding.question)
        for line in finding.details if terminal.verbose else ():
            terminal.say(line, lead="-")
    if glossary.has_flags(results):
        terminal.say(CAUTION, "italic")

    unshown = terminal.unshown | {
        note for note in glossary.notes(results, results.status) if note.level == "information"
    }
    notes = f", and {count(len(unshown), 'more note')} (--verbose)" if unshown and not terminal.verbose else ""
    page = out / "report.html"
    typer.echo(f"The rest{notes}: {formatting.plain(page if page.exists() else out)}")


def against_truth(results: Results, data: Simulation) -> Iterator[Finding]:
    """Set a run beside the truth of its simulated data: the flags in all years, and the last year's omissions."""
    with suppress(NothingToShow):
        selection = select(results, "flags", every_year=True)
        zeros = selection.rows.query("flag == 'under'")
        rules = {
            "The paper's list": zeros.query("definition == 'paper'"),
            "The FDR list": zeros.query("definition == 'fdr'"),
        }
        if len(tables_of(results)["evidence_zeros"]):
            rules["The FDR list"] = selection.of("evidence_zeros").query("flagged")
        hidden = data.truth[data.truth["hidden"]].drop(columns="latent")
        year = selection.years[-1]
        answer = f"The simulation left out {count(hidden['year'].eq(year).sum(), 'flow')}{in_year(year)}."
        if data.reporters is not None:
            exporters = worst_reporters(last_year(data.reporters), "exporter", "omission")["country"]
            answer += f" The exporters likeliest to omit are {listed(exporters.head(glossary.MAX_NAMED))}."
        for name, flagged in rules.items():
            right = len(hidden.merge(flagged[["year", *glossary.keys(results)]]))
            if len(flagged):
                answer += (
                    f" {name} has {count(len(flagged), 'zero')}{during(selection.years)}, and {right:,} hide a flow."
                )
        yield Finding("What is the truth?", answer, warnings=selection.warnings)
