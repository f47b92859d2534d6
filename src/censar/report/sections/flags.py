"""The flags at Youden's cut: which they are, which persist, and the networks that they form."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import pandas as pd
from markupsafe import Markup

from censar.common.phrases import count, listed
from censar.fit import Fit
from censar.forensics import networks
from censar.report import cells, formatting, glossary
from censar.report.contract import TOP_ROWS, Block, Explorer, Finding, NothingToShow, PageTable, Plot, Section, optional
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
    return Finding(f"Which {glossary.row(results)}s does Youden's cut flag?", answer, details, selection.warnings)


def _lasting_flags(results: Results, selection: Selection) -> Finding:
    span = len(years_of(selection.rows))
    table = selection.of("persistence")
    by_kind = {name: table[table["kind"] == kind] for kind, name in KINDS.items()}
    lasting = listed(f"{(rows['years'] > span / 2).sum():,} for {name}" for name, rows in by_kind.items())
    rows_are = f"{glossary.row(results).capitalize()}s"
    answer = f"{rows_are} flagged in more than half of the {span} years: {lasting} ({selection.source})."
    details = [
        f"Most often for {name}: {glossary.leaders(results, rows)}." for name, rows in by_kind.items() if len(rows)
    ]
    return Finding("Which flags at Youden's cut persist?", answer, details, selection.warnings)


def persistence(results: Results) -> Finding:
    """The flags at Youden's cut, which is the paper's rule. A second source that compares reports replaces them."""
    selection = select(results, "densities", definition="predictive", every_year=True)
    finding = (_lasting_flags if len(years_of(selection.rows)) > 1 else _one_year_of_flags)(results, selection)
    if not selection.rows["flags"].any():
        return finding._replace(answer=f"No {glossary.row(results)} is flagged.")
    return finding._replace(is_main=not glossary.compares_reports(results))


def certainty(results: Results) -> Finding:
    selection = select(results, "flags", definition="predictive", every_year=True)
    rows = selection.rows[selection.rows["flag"] != "none"]
    if not len(rows):
        raise NothingToShow(f"No {glossary.row(results)} is flagged.")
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
    return Finding("How sure are they?", answer, details, selection.warnings, is_main=False)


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
    return Finding("Which hold under both definitions?", answer, details, selection.warnings, is_main=False)


def persistent(results: Results, kind: str) -> PageTable:
    """The pairs that are flagged in the most years."""
    selection = select(results, "densities", definition="predictive", every_year=True)
    table = results.persistence
    table = table[(table["method"] == selection.methods[0]) & (table["kind"] == kind)]
    predictive = table[table["definition"] == "predictive"]
    rows = predictive.head(TOP_ROWS)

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
        note += f", and fdr that at a {glossary.fdr(results)}"
    note += f".{glossary.ties(results, predictive['years'], TOP_ROWS, kind)}"
    return selection.table(f"Most persistent {KINDS[kind]} flags", columns, note, labels=2)


def _flags_content(results: Results) -> Iterator[Block]:
    if not results.densities["flags"].any():
        return
    row = glossary.row(results)
    where = "between two countries" if glossary.has(results, PAIRS) else f"at a {row}"
    yield Markup(
        f"π is the model's chance of a flow {where}, given all the others. Youden's cut is the value of π that best "
        'tells reported flows from zeros. A zero above the cut is flagged for <b class="under">under-reporting</b>, '
        'and a flow at or below it for <b class="over">over-reporting</b>. '
        "The <i>predictive</i> definition puts each draw's own latent values in place of the other zeros; the "
        "<i>paper</i>'s, that of Lebacher, Thurner and Kauermann, puts their unconditional means. The definition "
        "<i>fdr</i> flags zeros by <code>p_hidden</code> instead, at a false discovery rate of "
        f"{formatting.level(results.about['fdr'])}."
    )
    yield Explorer()
    caption = "Each draw finds its own cut, so the share of draws is a better guide to a flag than the band alone."
    yield Plot("flags", caption, reads="flags")
    caption = f"Many marks in one row show that the {glossary.kind_of_row(results).role.one} often surprises the model."
    yield Plot("pi", caption, reads="flags")
    yield Plot("roc", f"The nearer the curve runs to the top left corner, the fewer {row}s are flagged.", reads="flags")
    yield Plot("densities", f"The share of all {row}s that is flagged.")


def _persistence_content(results: Results) -> Iterator[Block]:
    if len(years_of(results.densities)) < 2:
        return
    example = ", such as an embargo or an old alliance" if glossary.has(results, PAIRS) else ""
    yield (
        f"A {glossary.row(results)} that is flagged year after year is unlikely to be noise. It may still reflect "
        f"something that the covariates leave out{example}."
    )
    yield Plot("persistence", "Counts come from the flags of the mean π.")
    for kind in KINDS:
        yield from optional(persistent, results, kind)


def _countries_content(results: Results) -> Iterator[Block]:
    if not results.densities["flags"].any():
        return
    source = "the section on both reports has that" if glossary.compares_reports(results) else "flags cannot show it"
    yield (
        "The flags of each kind form a network. A country is central if it shares flags with countries that have many. "
        f"This is a ranking of surprises under the model, and not of how countries report: {source}."
    )
    rows = glossary.kind_of_row(results)
    degrees = zip(rows.degrees, rows.sides, strict=True)
    captions = {
        "under": f"{listed(f'{degree} counts the flags of each {side}' for degree, side in degrees).capitalize()}.",
        "over": "An over-reporting flag does not suggest that the flow never happened, only that it was not expected.",
    }
    for kind, caption in captions.items():
        yield Plot(f"countries_{kind}", caption, "countries", "plot_countries", {"kind": kind})


_of_flags = partial(ResultTable, needs=(ZEROS, ERRORS), flagging=True, listed_by="densities")
TABLES = [
    _of_flags("flags", _flags, long=True, tidy=_fill_unknown),
    _of_flags("densities", partial(_by_definition, networks.densities)),
    _of_flags("countries", partial(_by_definition, networks.countries), needs=(SIDES, ZEROS, ERRORS), long=True),
    _of_flags("persistence", keep=_keep_flagged, across=_persistence),
]
SECTIONS = [
    Section(
        "flags", "Flags at Youden's cut", "flags", 40, _flags_content, [persistence, certainty, definitions], "Flags"
    ),
    Section("persistence", "Persistence", "persistence", 50, _persistence_content),
    Section("countries", "Countries in the forensic networks", "countries", 60, _countries_content, link="Countries"),
]
