"""What a reader needs first, in sentences computed from the tables."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from censar.report import _words as words
from censar.report._choice import NothingToShow, choose, in_years, ranked, years_of
from censar.runs.results import Results

SURE = 0.9  # a flag is called sure if this share of the draws makes it
MOST_LINES = 6
PAIR = ["exporter", "importer"]


class Finding(NamedTuple):
    """An answer to one question. ``tone`` is "good", "bad" or "plain"; ``warnings`` name doubtful fits."""

    topic: str
    question: str
    tone: str
    answer: str
    details: Sequence[str] = ()
    warnings: Sequence[str] = ()


def _pairs(rows: pd.DataFrame, most: int = 3) -> str:
    return words.listed(map(words.pair, rows["exporter"], rows["importer"]), most)


def _leaders(rows: pd.DataFrame, most: int = 3) -> str:
    """Name the pairs with the most years, and count those that tie with the last of them."""
    top, parts = rows.nlargest(most, "years", keep="all"), []
    for years, own in top.groupby("years", sort=False):
        parts.append(f"{_pairs(own, most)} in {words.count(years, 'year')}")
    return "; ".join(parts)


def _first(lines: list[str], rest: str) -> list[str]:
    extra = len(lines) - MOST_LINES
    return [*lines[:MOST_LINES], f"{extra:,} more are in {rest}."] if extra > 1 else lines


def convergence(results: Results) -> Finding:
    status, question = results.status, "Did the fits converge?"
    notes = [f"{words.fits(own)}: {words.prose(note)}" for note, own in status.groupby("notes", sort=False) if note]
    notes = _first(notes, "status.csv")
    if results.converged:
        answer = "The fit converged." if len(status) == 1 else f"All {len(status)} fits converged."
        return Finding("convergence", question, "good", answer, notes)
    bad, failed = status[~status["converged"]], int(status["failed"].sum())
    parts = [(len(bad) - failed, "did not converge"), (failed, "failed")]
    answer = words.listed(
        f"{n} of {len(status)} fits {what}" if len(status) > 1 else f"The fit {what}" for n, what in parts if n
    )
    lines = [
        f"{words.fits(own)} {'failed' if lost else 'did not converge'}: {words.prose(why).rstrip('.')}."
        for (lost, why), own in bad.groupby(["failed", "problems"], sort=False)
    ]
    return Finding("convergence", question, "bad", f"{answer}.", _first(lines, "status.csv") + notes)


def agreement(results: Results) -> Finding:
    table, question = results.crosscheck, "Do the methods agree?"
    if not len(table):
        answer = "Not checked: that needs fits of the same year by two methods."
        return Finding("agreement", question, "plain", answer)
    answers, lines = [], []
    for (first, second), own in table.groupby(["method_1", "method_2"], sort=False):
        unchecked = own["note"].str.endswith("did not converge")
        checked, passed = int((~unchecked).sum()), int(own["verdict"].eq("pass").sum())
        share = f"all {checked:,}" if passed == checked else f"{passed:,} of {checked:,}"
        answer = f"agree on {share} estimates" if checked else "could not be compared"
        if checked and unchecked.any():
            answer += f"; {unchecked.sum():,} more could not be compared"
        answers.append(f"{first} and {second} {answer}.")
        for (verdict, note), same in own[own["note"] != ""].groupby(["verdict", "note"]):
            terms = words.listed(map(words.plain, same["term"].unique()), 4)
            if str(note).endswith("did not converge"):
                lines.append(f"Not compared{words.during(same['year'])}: {note}.")
            else:
                lead = "Fails" if verdict == "fail" else "Allowed for"
                lines.append(f"{lead}{words.during(same['year'])} ({terms}): {note}.")
    tone = "good" if table["verdict"].eq("pass").all() else "bad"
    lines = _first(list(dict.fromkeys(lines)), "crosscheck.csv")
    return Finding("agreement", question, tone, " ".join(answers), lines)


def persistence(results: Results) -> Finding:
    choice = choose(results, "densities", definition="predictive", every_year=True)
    span, lines = len(years_of(choice.rows)), []
    if span == 1:
        flags = choice.of("flags")
        found = {kind: ranked(flags, kind) for kind in words.KINDS}
        answer = f"{words.count(len(found['under']), 'zero')} and {words.count(len(found['over']), 'flow')}"
        lines = [
            f"The most surprising {words.MEANINGS[kind]}: {_pairs(rows.head(3))}."
            for kind, rows in found.items()
            if len(rows)
        ]
        answer = f"{answer} are flagged ({choice.source})."
        return Finding("flags", "Which pairs are flagged?", "plain", answer, lines, choice.warnings)
    table, parts = choice.of("persistence"), []
    for kind, name in words.KINDS.items():
        rows = table[table["kind"] == kind]
        parts.append(f"{(rows['years'] > span / 2).sum():,} for {name}")
        if len(rows):
            lines.append(f"Most often for {name}: {_leaders(rows)}.")
    answer = f"Pairs flagged in more than half of the {span} years: {words.listed(parts)} ({choice.source})."
    return Finding("persistence", "Which flags persist?", "plain", answer, lines, choice.warnings)


def certainty(results: Results) -> Finding:
    choice = choose(results, "flags", definition="predictive", every_year=True)
    question = "How sure are they?"
    rows = choice.rows[choice.rows["flag"] != "none"]
    if not len(rows):
        return Finding("flags", question, "plain", "No pair is flagged.", (), choice.warnings)
    sure, under = rows["flag_probability"] >= SURE, rows[rows["flag"] == "under"]
    answer = (
        f"{sure.sum():,} of {words.count(len(rows), 'flag')} ({words.percent(sure.mean())}) are made in at "
        f"least {words.level(SURE)} of the draws ({choice.source})."
    )
    width = (rows["pi_upper"] - rows["pi_lower"]).median()
    lines = [f"The median width of a flag's {choice.band} band for π, the chance of a flow, is {width:.2f}."]
    if len(under):
        lines.append(
            f"The model puts π above one half for {(under['pi'] > 0.5).sum():,} of the "
            f"{words.count(len(under), 'flagged zero')}. Youden's cut flags pairs whether or not anything is "
            "hidden, so a sure flag is not a sure hidden flow."
        )
    return Finding("flags", question, "plain", answer, lines, choice.warnings)


def definitions(results: Results) -> Finding:
    choice = choose(results, "flags", every_year=True)
    rows, parts, lines = choice.rows[choice.rows["flag"] != "none"], [], []
    if not len(rows):
        raise NothingToShow("No pair is flagged.")
    for kind, name in words.KINDS.items():
        ours, papers = (
            rows.loc[(rows["flag"] == kind) & (rows["definition"] == each), ["year", *PAIR]]
            for each in ("predictive", "paper")
        )
        both = ours.merge(papers)
        parts.append(f"{len(both):,} of {len(ours):,} for {name}")
        times = both.groupby(PAIR).size().rename("years").reset_index()
        if (times["years"] > 1).any():
            lines.append(f"Most often under both for {name}: {_leaders(times)}.")
    answer = f"Predictive flags that the paper's definition also makes: {words.listed(parts)} ({choice.source})."
    return Finding("flags", "Which hold under both definitions?", "plain", answer, lines, choice.warnings)


def hidden(results: Results) -> Finding:
    choice = choose(results, "hidden")
    whole, own = (choice.rows[choice.rows["exporter"].isna() == each] for each in (True, False))
    row, counts = whole.iloc[0], choice.of("densities")
    answer = (
        f"About {row['hidden']:,.0f}{words.during(choice.years)} ({choice.band} interval "
        f"{row['hidden_lower']:,.0f} to {row['hidden_upper']:,.0f}), beside {row['reported']:,} reported flows."
    )
    flagged = counts.loc[(counts["definition"] == "fdr") & (counts["kind"] == "under"), "flags"].sum()
    rule = words.rule("fdr", results.about["fdr"])
    lines = [f"The {rule} flags {words.count(flagged, 'zero')}."]
    if results.about["hidden"] == "exporter":
        rates = (
            f"{words.plain(each.exporter)} {words.percent(each.rate)} "
            f"({words.percent(each.rate_lower)} to {words.percent(each.rate_upper)})"
            for each in own.nlargest(3, "rate").itertuples()
        )
        lines.append(f"The highest rates of hiding: {words.listed(rates)}.")
    lines.append("A low count is no proof of complete reporting: a pair that never reports can look idle.")
    return Finding("hidden", "How many flows are hidden?", "plain", answer, lines, choice.warnings)


def misfit(results: Results) -> Finding:
    choice, question = choose(results, "checks", every_year=True), "Where does the model misfit?"
    rows, span = choice.rows, len(years_of(choice.rows))
    bad = rows[rows["verdict"] != "fits"]
    if not len(bad):
        answer = f"It passes all {len(rows):,} predictive checks ({choice.source})."
        return Finding("checks", question, "good", answer, (), choice.warnings)
    lines, rare = [], 0
    groups = bad.groupby(["statistic", "verdict"], sort=False)
    for (statistic, verdict), own in sorted(groups, key=lambda g: (-len(g[1]), g[0][0] != "tiny_flows")):
        if len(own) < span / 4:
            rare += len(own)
            continue
        last = in_years(own, years_of(own)[-1:]).iloc[0]
        what = words.STATISTICS[statistic][1 if verdict == "predicts too high" else 2]
        values = last[["predicted", "observed"]].to_numpy(float)
        if statistic.startswith("flow_") and results.about["transform"] == "log":
            predicted, observed = map(words.short, np.exp(np.minimum(values, 700)))
        else:
            predicted, observed = map(words.number, values)
        often, when = (f" in {len(own)} of {span} years", words.during([last["year"]])) if span > 1 else ("", "")
        lines.append(f"It predicts {what}{often}: {predicted} against {observed} observed{when}.")
    if rare:
        lines.append(f"Misfits seen in under a quarter of the years account for {rare} of the failures.")
    answer = f"It fails {len(bad):,} of {len(rows):,} predictive checks ({choice.source})."
    return Finding("checks", question, "bad", answer, lines, choice.warnings)


def findings(results: Results) -> list[Finding]:
    """Answer each question that the results can answer."""
    found = [convergence(results), agreement(results)]
    try:
        found.append(persistence(results))
    except NothingToShow as reason:
        found.append(Finding("convergence", "Which pairs are flagged?", "plain", str(reason)))
    for question in (certainty, definitions, hidden, misfit):
        with suppress(NothingToShow):
            found.append(question(results))
    return found
