"""What the report calls flags, rules, checks, intervals and fits."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from censar.common.display import FlagTable
from censar.common.notes import Note, by_level, topic
from censar.common.phrases import count, during, listed
from censar.forensics.plateau import MISFIT
from censar.models.families.choice import families
from censar.models.families.contract import Family
from censar.models.kinds import KINDS as KINDS_OF_ROW
from censar.models.rows import Rows
from censar.report import formatting
from censar.runs.results import Results, tables_of
from censar.runs.tables import ERRORS, Need, known_facts

PAIR = ["exporter", "importer"]
METHOD_PAIR = ["method_1", "method_2"]
YOUDEN_DEFINITIONS = ("predictive", "paper")
MAX_NAMED = 3  # pairs or exporters in one sentence
MAX_TERMS = 4  # named in one sentence
KINDS = {"under": "under-reporting", "over": "over-reporting"}
MEANINGS = {"under": "zeros where the model expects a flow", "over": "flows where the model expects a zero"}

CAUSES = {"estimates": "the estimates differ", "errors": "the standard errors differ"}
SOURCES = {
    "scores": "From the calibrated scores, the rate has a profile-likelihood interval and the count a simulated one.",
    "model": "From the hidden-flow model, rates and counts are posterior means with credible intervals.",
}
ONE_SIDED = "Two reports can differ innocently, as through thresholds, timing or transit."
REPORTING = (
    "Omission is the chance of leaving out a flow of the median size, and gap the log ratio of a country's figures to "
    "a typical partner's."
)
SECOND_SOURCE = "the second source"  # the first subject of a run's notes on what was learnt from it


class CheckWords(NamedTuple):
    """A predictive check's heading, and what a model predicts that gets it too high or too low."""

    title: str
    too_high: str
    too_low: str
    is_flow: bool = False  # whether it is a flow on the latent scale


def _of_degrees(degrees: str) -> CheckWords:
    return CheckWords(f"Spread of {degrees}", f"too wide a spread of {degrees}", f"too narrow a spread of {degrees}")


def _quantile(name: str) -> CheckWords:
    return CheckWords(name.capitalize(), f"too high a {name}", f"too low a {name}", is_flow=True)


STATISTICS = {
    "density": CheckWords("Density", "too high a density", "too low a density"),
    "reciprocity": CheckWords("Reciprocity", "too much reciprocity", "too little reciprocity"),
    "outdegree_sd": _of_degrees("outdegrees"),
    "indegree_sd": _of_degrees("indegrees"),
    "degree_sd": _of_degrees("degrees"),
    "transitivity": CheckWords("Transitivity", "too much transitivity", "too little transitivity"),
    "tiny_flows": CheckWords("Number of tiny flows", "too many tiny flows", "too few tiny flows"),
    "flow_q10": _quantile("10% quantile of flows"),
    "flow_median": _quantile("median flow"),
    "flow_q90": _quantile("90% quantile of flows"),
}


def kind_of_row(results: Results) -> type[Rows]:
    return KINDS_OF_ROW[results.about["rows"]]


def family(results: Results) -> type[Family]:
    return families()[results.about["family"]]


def facts(results: Results) -> set[str]:
    """Return the facts that a table may need, and that hold for some fit of a run."""
    has_zeros = "zeros" in results.status and results.status["zeros"].any()
    of_model = known_facts(family(results), kind_of_row(results), results.about["evidence"], has_zeros)
    return of_model | ({ERRORS.fact} if len(results.checks) else set())


def has(results: Results, need: Need) -> bool:
    """Say whether a run meets a need."""
    return need.fact in facts(results)


def keys(results: Results) -> list[str]:
    """Return the columns that label a row of the data."""
    return list(kind_of_row(results).key_columns)


def headings(results: Results) -> dict[str, str]:
    """Return the heading of each key column. One that is not a side of its own is named by its place in the row."""
    kind = kind_of_row(results)
    if set(kind.sides) <= set(kind.key_columns):
        return {key: key for key in kind.key_columns}
    return dict(zip(kind.key_columns, (kind.role.one, "partner"), strict=True))


def row(results: Results) -> str:
    """Say what a row of the data is."""
    return kind_of_row(results).nouns.row


def terms_for_places(results: Results) -> str:
    """Say what the words of trade mean where the rows are places."""
    if results.about["unit"] is None:
        return ""
    return (
        f"The rows are places, labelled by “{formatting.prose(results.about['unit'])}”. A flow is a place's reported "
        "value, and a zero is a value at or below its threshold."
    )


def is_bayesian(results: Results, method: str) -> bool:
    return bool(results.about["estimators"][method]["bayesian"])


def level(results: Results) -> str:
    return formatting.level(results.about["level"])


def fdr(results: Results) -> str:
    return f"false discovery rate of {formatting.level(results.about['fdr'])}"


def band(results: Results, methods: Iterable[str]) -> str:
    """Name the intervals that these methods give: "95% credible", or "95% confidence (a) or credible (b)"."""
    by_kind: dict[str, list[str]] = {"confidence": [], "credible": []}
    for method in methods:
        by_kind["credible" if is_bayesian(results, method) else "confidence"].append(method)
    kinds = [kind for kind, names in by_kind.items() if names]
    if len(kinds) > 1:
        kinds = [f"{kind} ({', '.join(by_kind[kind])})" for kind in kinds]
    return f"{level(results)} {' or '.join(kinds)}"


def band_of_terms(results: Results, methods: Iterable[str]) -> str:
    """Name the intervals of the terms and their impacts, which alone can be robust."""
    return ("robust " if results.about["robust"] else "") + band(results, methods)


def rule(results: Results, definition: str) -> str:
    """Name the rule behind the flags of a definition."""
    return {"fdr": fdr(results), "paper": "the paper's definition", "predictive": "predictive definition"}[definition]


def validated_rule(results: Results, name: str) -> str:
    """Name a rule of the validation table."""
    names = {"youden": "Youden's cut", "fdr": f"FDR of {formatting.level(results.about['fdr'])}"}
    return names.get(name, f"{name.capitalize()} by π")


def country(results: Results, label: str) -> str:
    """Return a label with its country's name, where that is known: "AUT Austria"."""
    name = results.about["names"].get(label)
    return formatting.plain(label if name is None else f"{label} {name}")


def pairs(results: Results, rows: pd.DataFrame) -> str:
    """Name some pairs, or places."""
    labels = ([country(results, label) for label in rows[key]] for key in keys(results))
    return listed(
        (formatting.pair(*names, link=kind_of_row(results).link) for names in zip(*labels, strict=True)), MAX_NAMED
    )


def leaders(results: Results, rows: pd.DataFrame) -> str:
    """Name the pairs with the most years, and count those that tie with the last of them."""
    top = rows.nlargest(MAX_NAMED, "years", keep="all")
    return "; ".join(
        f"{pairs(results, tied)} in {count(years, 'year')}" for years, tied in top.groupby("years", sort=False)
    )


def evidence(results: Results) -> str:
    return f"“{formatting.prose(results.about['evidence'])}”"


def compares_reports(results: Results) -> bool:
    """Say whether the run has learnt from both sides' reports."""
    return len(tables_of(results)["reporters"]) > 0


def has_flags(results: Results) -> bool:
    """Say whether any table names surprises, and so needs the caution."""
    return any(isinstance(table, FlagTable) and len(table) for table in tables_of(results).values())


def country_effects(results: Results) -> str:
    """Return "effects for each exporter and importer", or nothing if the model has none."""
    effects = tables_of(results)["country_effects"]
    return f"effects for each {listed(effects['side'].unique())}" if len(effects) else ""


def size_class(lowest: float, limit: float) -> str:
    return formatting.interval(lowest, limit, formatting.short)


def sources(hidden: pd.DataFrame) -> str:
    """Say what the rates and counts in some rows of the table of hidden flows are."""
    return " ".join(SOURCES[source] for source in hidden["source"].unique())


def _notes_by_fit(results: Results, rows: pd.DataFrame) -> list[tuple[Note, ...]]:
    keys = zip(rows["year"], rows["method"], strict=True)
    return [results.notes.get((None if pd.isna(year) else year, method), ()) for year, method in keys]


def withheld(results: Results, rows: pd.DataFrame) -> list[str]:
    """Warn of the fits, one to a row, whose scores level off through misfit."""
    misfits = [any(note.kind == MISFIT for note in each) for each in _notes_by_fit(results, rows)]
    if not any(misfits):
        return []
    return [
        f"The zeros do not look hidden at random ({fits(rows[misfits])}), so the list is withheld. Do not quote "
        "p_hidden, the rate or the count."
    ]


def contradicted(results: Results, hidden: pd.DataFrame) -> list[str]:
    """Warn of the fits, among some rows of that table, whose hidden rate the data do not allow."""
    replaced = hidden[hidden["source"] == "scores"]
    if not (results.about["hidden"] and len(replaced)):
        return withheld(results, hidden)
    return [
        f"The hidden-flow model does not suit the data ({fits(replaced)}): it hides far more flows than its scores "
        "allow, and longer chains will not help. Rates, counts and p_hidden come from the scores instead. Do not quote "
        "its hidden_rate or its likely sizes.",
        *withheld(results, hidden),
    ]


def parts(results: Results) -> str:
    """Say which terms belong to which equation, if there are two."""
    sentence = family(results).words.parts
    return f" {sentence}" if sentence else ""


def terms(rows: pd.DataFrame) -> str:
    return listed(map(formatting.plain, rows["term"].unique()), MAX_TERMS)


def disagreements(crosscheck: pd.DataFrame) -> list[str]:
    """Name the pair of methods, the years and the terms of each kind of failure between converged fits."""
    failures = crosscheck[crosscheck["cause"].isin(CAUSES)]
    return [
        f"{first} and {second} disagree{during(rows['year'])} ({terms(rows)}): {CAUSES[str(cause)]}."
        for (first, second, cause), rows in failures.groupby([*METHOD_PAIR, "cause"], sort=False)
    ]


def fits(rows: pd.DataFrame) -> str:
    """Name the fits of some rows, as "gibbs in 2001, 2003; mcem in 2014"."""
    return "; ".join(f"{method}{during(group['year'])}" for method, group in rows.groupby("method", sort=False))


def with_level(note: Note, scope: str = "") -> str:
    """Write a note after its level and the fits that it concerns: "Caution (ep in 2014): ..."."""
    name = "Note" if note.level == "information" else note.level.capitalize()
    return f"{name}{f' ({scope})' if scope else ''}: {formatting.prose(note)}"


def notes(results: Results, status: pd.DataFrame, on_evidence: bool = False) -> list[Note]:
    """Return the notes of some fits, the gravest first: those on the second source, or else the others.

    Of the notes on one topic only the first is written out, and the other fits that have one are named.
    """
    by_topic: dict[tuple[str, ...], dict[int, Note]] = {}
    for position, of_fit in enumerate(_notes_by_fit(results, status)):
        for note in of_fit:
            if (SECOND_SOURCE in note.subject) != on_evidence:
                continue
            is_second = position in by_topic.get(topic(note), {})  # of this fit, which must not hide the first
            by_topic.setdefault((note,) if is_second else topic(note), {})[position] = note
    lines = []
    for by_fit in by_topic.values():
        first = next(iter(by_fit.values()))
        same = [position for position, note in by_fit.items() if note == first]
        others = [position for position in by_fit if position not in same]
        scope = fits(status.iloc[same])
        if len(by_fit) == len(results.status):
            scope = f"{scope}, and likewise the rest" if others else ""
        elif others:
            scope += f", and likewise {fits(status.iloc[others])}"
        lines.append(first.reworded(with_level(first, scope)))
    return by_level(lines)


def ties(results: Results, counts: pd.Series, top: int, kind: str) -> str:
    """Say how many pairs or places a top list leaves out though they are flagged as often as its last."""
    tied = counts.iloc[top:].eq(counts.iloc[top - 1]).sum() if len(counts) > top else 0
    if not tied:
        return ""
    return f" Not shown, but flagged as often as the last for {KINDS[kind]}: {count(tied, row(results))}."
