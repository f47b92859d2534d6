"""The flags at Youden's cut: which they are, which persist, and the networks that they form."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import pandas as pd
from markupsafe import Markup

from censar.common.phrases import count, listed
from censar.fit import Fit
from censar.forensics import networks
from censar.report import cells, formatting, glossary
from censar.report.contract import (
    PAGE_ROWS,
    TERMINAL_ROWS,
    Block,
    Explorer,
    Finding,
    NothingToShow,
    PageTable,
    Plot,
    Section,
    optional,
)
from censar.report.formatting import percent
from censar.report.glossary import KINDS
from censar.report.selection import Selection, ranked, select, years_of
from censar.runs.results import Key, Results
from censar.runs.tables import ERRORS, PAIRS, SIDES, ZEROS, FitTables, ResultTable, Tabulation, labelled

SURE = 0.9  # a flag is called sure if this share of the draws makes it


def _flags(fit: Tabulation) -> Iterator[pd.DataFrame]:
    for definition, flags in fit.flags.items():
        yield labelled(pd.DataFrame(flags.columns), definition=definition)


def _fill_unknown(flags: pd.DataFrame) -> pd.DataFrame:
    """A year with no unknown flow has no such column."""
    return flags.assign(unknown=flags["unknown"].eq(True)) if "unknown" in flags else flags


def _by_definition(compute: Callable[..., pd.DataFrame], fit: Tabulation) -> Iterator[pd.DataFrame]:
    for definition, flags in fit.flags.items():
        yield labelled(compute(fit.flows, flags, fit.level), definition=definition)


def _keep_flagged(fit: Tabulation) -> dict[str, networks.Year]:
    return {definition: networks.keep(fit.flows, flags) for definition, flags in fit.flags.items()}


def _persistence(parts: Sequence[FitTables], fits: Mapping[Key, Fit], level: float) -> Iterator[pd.DataFrame]:
    for method in dict.fromkeys(part.key[1] for part in parts if "persistence" in part.kept):
        of_method = [part for part in parts if part.key[1] == method]
        years = [part.kept["persistence"] for part in of_method if "persistence" in part.kept]
        converged = all(part.converged for part in of_method)
        for definition in years[0]:
            table = networks.persistence([year[definition] for year in years], level)
            yield labelled(table, method=method, definition=definition).assign(converged=converged)


def _one_year_of_flags(results: Results, selection: Selection) -> Finding:
    flagged = {kind: ranked(selection.of("flags"), kind) for kind in KINDS}
    zeros = count(len(flagged["under"]), "zero")
    flows = count(len(flagged["over"]), "flow")
    answer = f"{zeros} and {flows} are flagged ({selection.source})."
    details = [
        f"The most surprising {glossary.MEANINGS[kind]}: {glossary.pairs(results, rows.head(glossary.MAX_NAMED))}."
        for kind, rows in flagged.items()
        if len(rows)
    ]
    return Finding(
        "flags", f"Which {glossary.row(results)}s does Youden's cut flag?", answer, details, selection.warnings
    )


def persistence(results: Results) -> Finding:
    selection = select(results, "densities", definition="predictive", every_year=True)
    span = len(years_of(selection.rows))
    if span == 1:
        return _one_year_of_flags(results, selection)
    table = selection.of("persistence")
    by_kind = {name: table[table["kind"] == kind] for kind, name in KINDS.items()}
    lasting = listed(f"{(rows['years'] > span / 2).sum():,} for {name}" for name, rows in by_kind.items())
    rows_are = f"{glossary.row(results).capitalize()}s"
    answer = f"{rows_are} flagged in more than half of the {span} years: {lasting} ({selection.source})."
    details = [
        f"Most often for {name}: {glossary.leaders(results, rows)}." for name, rows in by_kind.items() if len(rows)
    ]
    return Finding("persistence", "Which flags at Youden's cut persist?", answer, details, selection.warnings)


def certainty(results: Results) -> Finding:
    question = "How sure are they?"
    selection = select(results, "flags", definition="predictive", every_year=True)
    rows = selection.rows[selection.rows["flag"] != "none"]
    if not len(rows):
        return Finding("flags", question, f"No {glossary.row(results)} is flagged.", warnings=selection.warnings)
    sure = rows["flag_probability"] >= SURE
    answer = (
        f"{sure.sum():,} of {count(len(rows), 'flag')} ({percent(sure.mean())}) are made in at "
        f"least {formatting.level(SURE)} of the draws ({selection.source})."
    )
    width = (rows["pi_upper"] - rows["pi_lower"]).median()
    details = [f"The median width of a flag's {selection.band} band for π, the chance of a flow, is {width:.2f}."]
    zeros = rows[rows["flag"] == "under"]
    if len(zeros):
        details.append(
            f"The model puts π above one half for {(zeros['pi'] > 0.5).sum():,} of the "
            f"{count(len(zeros), 'flagged zero')}. Youden's cut flags {glossary.row(results)}s whether or not "
            "anything is hidden, so a sure flag is not a sure hidden flow."
        )
    return Finding("flags", question, answer, details, selection.warnings)


def definitions(results: Results) -> Finding:
    selection = select(results, "flags", every_year=True)
    rows = selection.rows[selection.rows["flag"] != "none"]
    if not len(rows):
        raise NothingToShow(f"No {glossary.row(results)} is flagged.")
    keys = glossary.keys(results)
    shares = []
    details = []
    for kind, name in KINDS.items():
        flagged = rows[rows["flag"] == kind]
        predictive = flagged.loc[flagged["definition"] == "predictive", ["year", *keys]]
        both = predictive.merge(flagged.loc[flagged["definition"] == "paper", ["year", *keys]])
        shares.append(f"{len(both):,} of {len(predictive):,} for {name}")
        years = both.groupby(keys).size().rename("years").reset_index()
        if (years["years"] > 1).any():
            details.append(f"Most often under both for {name}: {glossary.leaders(results, years)}.")
    answer = f"Predictive flags that the paper's definition also makes: {listed(shares)} ({selection.source})."
    return Finding("flags", "Which hold under both definitions?", answer, details, selection.warnings)


def top_flags(results: Results, kind: str, top: int) -> PageTable:
    """The last year's most surprising flags at Youden's cut."""
    selection = select(results, "flags", definition="predictive")
    flagged = ranked(selection.rows, kind)
    rows = flagged.head(top)
    columns = {
        **cells.keys(results, rows),
        "pi": cells.values(rows, "pi", formatting.chance),
        "band": cells.intervals(rows, "pi_", formatting.chance),
        "draws": cells.values(rows, "flag_probability", formatting.percent),
    }
    note = (
        f"{len(rows)} of {len(flagged):,} {glossary.MEANINGS[kind]}, flagged at Youden's cut. pi is the chance of a "
        f"flow, with its {selection.band} band; draws is the share of draws that flag the {glossary.row(results)}."
    )
    return cells.flag_table(f"Top {glossary.KINDS[kind]} flags", selection, columns, note)


def persistent(results: Results, kind: str, top: int) -> PageTable:
    """The pairs that are flagged in the most years."""
    selection = select(results, "densities", definition="predictive", every_year=True)
    table = results.persistence
    table = table[(table["method"] == selection.methods[0]) & (table["kind"] == kind)]
    predictive = table[table["definition"] == "predictive"]
    rows = predictive.head(top)

    def years_under(definition: str) -> list[str]:
        matched = rows[glossary.keys(results)].merge(table[table["definition"] == definition], how="left")
        return cells.values(matched.fillna({"years": 0}), "years")

    columns = {
        **cells.keys(results, rows),
        "years": [f"{row.years} of {row.possible}" for row in rows.itertuples()],
        "interval": cells.intervals(rows),
        "paper": years_under("paper"),
    }
    note = (
        f"Years flagged, of those in which the {glossary.row(results)} had a "
        f"{'zero' if kind == 'under' else 'flow'}. The "
        f"{selection.band} interval counts each draw's own flags, so it can miss the count. paper is the count "
        "under the paper's definition"
    )
    if kind == "under":
        columns["fdr"] = years_under("fdr")
        note += f", and fdr that at a {glossary.rule(results, 'fdr')}"
    note += f".{glossary.ties(results, predictive['years'], top, kind)}"
    return cells.flag_table(f"Most persistent {glossary.KINDS[kind]} flags", selection, columns, note)


def _of_each_kind(make: Callable[..., PageTable], results: Results) -> list[PageTable]:
    return [table for kind in KINDS for table in optional(make, results, kind, PAGE_ROWS)]


def _flags_introduction(results: Results) -> Iterator[Block]:
    where = "between two countries, given the rest of the network"
    if not glossary.has(results, PAIRS):
        where = f"at a {glossary.row(results)}, given all the others"
    yield Markup(
        f"π is the model's chance of a flow {where}. Youden's cut is the value of π that best tells reported flows "
        'from zeros. A zero above the cut is flagged for <b class="under">under-reporting</b>, and a flow at or below '
        'it for <b class="over">over-reporting</b>. '
        "The <i>predictive</i> definition puts each draw's own latent values in place of the other zeros; the "
        "<i>paper</i>'s, that of Lebacher, Thurner and Kauermann, puts their unconditional means. The definition "
        "<i>fdr</i> flags zeros by <code>p_hidden</code> instead, at a false discovery rate of "
        f"{formatting.level(results.about['fdr'])}."
    )
    yield Explorer(_of_each_kind(top_flags, results))


def _flags_figures(results: Results) -> Iterator[Plot]:
    from censar.report.figures.networks import plot_densities
    from censar.report.figures.pairs import plot_flags, plot_pi, plot_roc

    caption = "Each draw finds its own cut, so the share of draws is a better guide to a flag than the band alone."
    yield Plot("flags", plot_flags, caption, reads="flags")
    caption = f"Many marks in one row show that the {glossary.kind_of_row(results).role.one} often surprises the model."
    yield Plot("pi", plot_pi, caption, reads="flags")
    caption = f"The nearer the curve runs to the top left corner, the fewer {glossary.row(results)}s are flagged."
    yield Plot("roc", plot_roc, caption, reads="flags")
    if not glossary.has(results, SIDES):  # else the section on countries has it
        yield Plot("densities", plot_densities, f"The share of all {glossary.row(results)}s that is flagged.")


def _terminal_tables(results: Results) -> Iterator[PageTable]:
    if len(years_of(results.densities)) > 1:
        yield from optional(persistent, results, "under", TERMINAL_ROWS)
    for kind in KINDS:
        yield from optional(top_flags, results, kind, TERMINAL_ROWS)


def _persistence_introduction(results: Results) -> Iterator[Block]:
    example = ", such as an embargo or an old alliance" if glossary.has(results, PAIRS) else ""
    yield (
        f"A {glossary.row(results)} that is flagged year after year is unlikely to be noise. It may still reflect "
        f"something that the covariates leave out{example}."
    )


def _persistence_figures(results: Results) -> Iterator[Plot]:
    from censar.report.figures.networks import plot_persistence

    caption = (
        "Counts come from the flags of the mean π and intervals from each draw's own flags, so a count can lie "
        "outside its interval."
    )
    if len(years_of(results.densities)) > 1:
        yield Plot("persistence", plot_persistence, caption)


def _countries_introduction(results: Results) -> Iterator[Block]:
    source = "the section on both reports has that" if glossary.compares_reports(results) else "flags cannot show it"
    yield (
        "The flags of each kind form a network. A country is central if it shares flags with countries that have many. "
        f"This is a ranking of surprises under the model, and not of how countries report: {source}."
    )


def _countries_figures(results: Results) -> Iterator[Plot]:
    from censar.report.figures.networks import plot_countries, plot_densities

    if glossary.has(results, SIDES):
        yield Plot("densities", plot_densities, f"The share of all {glossary.row(results)}s that is flagged.")
    rows = glossary.kind_of_row(results)
    counted = (
        f"{degree} counts the flags of each {side}" for degree, side in zip(rows.degrees, rows.sides, strict=False)
    )
    captions = {
        "under": f"{listed(counted).capitalize()}.",
        "over": "An over-reporting flag does not suggest that the flow never happened, only that the model did not "
        "expect it.",
    }
    for kind, caption in captions.items():
        yield Plot(f"countries_{kind}", plot_countries, caption, reads="countries", options={"kind": kind})


_of_flags = partial(ResultTable, needs=(ZEROS, ERRORS), flagging=True, listed_by="densities")
TABLES = [
    _of_flags("flags", _flags, long=True, tidy=_fill_unknown),
    _of_flags("densities", partial(_by_definition, networks.densities)),
    _of_flags("countries", partial(_by_definition, networks.countries), needs=(SIDES, ZEROS, ERRORS), long=True),
    _of_flags("persistence", keep=_keep_flagged, across=_persistence),
]
SECTIONS = [
    Section(
        name="flags",
        link="Flags",
        title="Flags",
        table="flags",
        page_order=40,
        terminal_order=40,
        introduction=_flags_introduction,
        figures=_flags_figures,
        terminal_tables=_terminal_tables,
        questions=(persistence, certainty, definitions),
        names_flags=True,
    ),
    Section(
        name="persistence",
        link="Persistence",
        title="Persistence",
        table="densities",
        min_years=2,
        page_order=50,
        introduction=_persistence_introduction,
        figures=_persistence_figures,
        page_tables=partial(_of_each_kind, persistent),
    ),
    Section(
        name="countries",
        link="Countries",
        title="Countries in the forensic networks",
        table="countries",
        page_order=60,
        introduction=_countries_introduction,
        figures=_countries_figures,
    ),
]
