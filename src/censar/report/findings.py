"""What a reader needs first, in sentences computed from the tables."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from censar.common.phrases import count, during, in_year, listed
from censar.report import formatting, glossary
from censar.report.formatting import percent, with_interval
from censar.report.glossary import KINDS, METHOD_PAIR
from censar.report.selection import (
    NothingToShow,
    Selection,
    by_surprise,
    largest_unreported,
    last_year,
    likely_hidden,
    network_totals,
    ranked,
    select,
    years_of,
)
from censar.runs.results import Results

Tone = Literal["good", "bad", "plain"]

SURE = 0.9  # a flag is called sure if this share of the draws makes it
RARE = 1 / 4  # of the years: a rarer misfit is only counted
MOST_LINES = 6
MOST_NAMED = 3  # pairs or exporters in one sentence
LARGEST_LOG = 700  # exp overflows a little above this


class Finding(NamedTuple):
    """An answer to one question. ``topic`` is a section of the page, and ``warnings`` name doubtful fits."""

    topic: str
    question: str
    answer: str
    details: Sequence[str] = ()
    warnings: Sequence[str] = ()
    tone: Tone = "plain"


def _pairs(results: Results, rows: pd.DataFrame) -> str:
    """Name some pairs, or places."""
    labels = ([glossary.country(results, label) for label in rows[key]] for key in glossary.keys(results))
    return listed(map(formatting.pair, *labels), MOST_NAMED)


def _leaders(results: Results, rows: pd.DataFrame) -> str:
    """Name the pairs with the most years, and count those that tie with the last of them."""
    top = rows.nlargest(MOST_NAMED, "years", keep="all")
    return "; ".join(
        f"{_pairs(results, tied)} in {count(years, 'year')}" for years, tied in top.groupby("years", sort=False)
    )


def _shortened(lines: list[str], file: str) -> list[str]:
    extra = len(lines) - MOST_LINES
    return [*lines[:MOST_LINES], f"{extra:,} more are in {file}."] if extra > 1 else lines


def convergence(results: Results) -> Finding:
    question = "Did the fits converge?"
    status = results.status
    if results.converged:
        answer = "The fit converged." if len(status) == 1 else f"All {len(status)} fits converged."
        return Finding("convergence", question, answer, tone="good")
    troubled = status[~status["converged"]]
    troubled = troubled.assign(outcome=np.where(troubled["failed"], "failed", "did not converge"))
    answer = listed(
        f"{len(fits)} of {len(status)} fits {outcome}" if len(status) > 1 else f"The fit {outcome}"
        for outcome, fits in troubled.groupby("outcome")
    )
    details = [
        f"{glossary.fits(fits)} {outcome}: {formatting.prose(problems).rstrip('.')}."
        for (outcome, problems), fits in troubled.groupby(["outcome", "problems"], sort=False)
    ]
    return Finding("convergence", question, f"{answer}.", _shortened(details, "status.csv"), tone="bad")


def notes(results: Results) -> Finding:
    """The fits' own notes. The last year's come first, since the tables of flags and impacts show that year."""
    status = results.status.sort_values("year", ascending=False, kind="stable")
    noted = status["notes"].ne("").sum()
    if not noted:
        raise NothingToShow("No fit has a note.")
    which = "The fit has" if len(status) == 1 else f"{noted} of {len(status)} fits {'has' if noted == 1 else 'have'}"
    answer = f"{which} a note. Read it before you quote estimates, impacts or flags."
    details = _shortened(glossary.notes(status), "status.csv")
    return Finding("convergence", "Do the fits need care?", answer, details, tone="bad")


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
        return Finding("agreement", question, "Not checked: that needs fits of the same year by two methods.")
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
    details = glossary.disagreements(table) + _shortened(uncompared + allowances, "crosscheck.csv")
    tone: Tone = "good" if table["verdict"].eq("pass").all() else "bad"
    return Finding("agreement", question, " ".join(answers), details, tone=tone)


def discoveries(results: Results) -> Finding:
    """The flags at the false discovery rate."""
    selection = select(results, "hidden", every_year=True)
    densities = selection.of("densities").query("definition == 'fdr' and kind == 'under'")
    flagged_years = densities[densities["flags"] > 0]
    zeros = likely_hidden(select(results, "hidden", method=selection.methods[0]))
    scope = f"at a {glossary.rule(results, 'fdr')} ({selection.source})"
    if not len(flagged_years):
        answer = f"No zero can be flagged {scope}."
        details = [
            f"The highest chance that a zero hides a flow{during(zeros['year'].head(1))} is "
            f"{formatting.chance(zeros['p_hidden'].max())}. An empty list does not show that nothing is hidden, only "
            "that no list would be right often enough."
        ]
    else:
        total = flagged_years["flags"].sum()
        when = f" in {len(flagged_years)} of {len(densities)} years" if len(densities) > 1 else ""
        answer = f"{count(total, 'zero is', 'zeros are')} flagged{when} {scope}."
        details = []
        likeliest = zeros[zeros["flag"] == "under"].head(MOST_NAMED)
        if len(likeliest):
            details.append(f"The most likely{during(likeliest['year'])}: {_pairs(results, likeliest)}.")
        repeated = selection.of("persistence").query("definition == 'fdr' and kind == 'under' and years > 1")
        if len(repeated):
            details.append(f"Flagged most often: {_leaders(results, repeated)}.")
    details.append(
        "This is the recommended rule: unlike Youden's cut, it limits the share of false flags. The limit holds if "
        "flows are hidden at random."
    )
    return Finding("hidden", "Which zeros probably hide a flow?", answer, details, selection.warnings)


def _highest_rates(results: Results, rows: pd.DataFrame) -> str:
    highest = rows.dropna(subset="exporter").nlargest(MOST_NAMED, "rate")
    return listed(
        f"{glossary.country(results, row.exporter)} {with_interval(row.rate, row.rate_lower, row.rate_upper, percent)}"
        for row in highest.itertuples()
    )


def _unreported_flows(selection: Selection) -> int:
    """Count the zeros of one fit at which a second source has a flow."""
    sizes = selection.of("validation_sizes")
    return int(sizes.drop_duplicates("size_from")["flows"].sum()) if len(sizes) else 0


def _outnumbered(selection: Selection, most_hidden: float) -> list[str]:
    """Warn if a second source has more flows at the zeros than the estimate allows."""
    flows = _unreported_flows(selection)
    if flows <= most_hidden:
        return []
    return [
        f"The second source has a flow at {count(flows, 'zero')}{during(selection.years)}, more than this interval "
        "allows. The estimate counts only flows that are hidden at random, so do not quote it as the number unreported."
    ]


def hidden(results: Results) -> Finding:
    every_year = select(results, "hidden", every_year=True)
    selection = select(results, "hidden", method=every_year.methods[0])
    totals = network_totals(every_year.rows)
    last = network_totals(selection.rows).iloc[0]
    counts = formatting.interval(last["hidden_lower"], last["hidden_upper"], formatting.whole)
    rate = with_interval(last["rate"], last["rate_lower"], last["rate_upper"], formatting.rate)
    answer = (
        f"About {last['hidden']:,.0f}{in_year(last['year'])} ({formatting.level(results.about['level'])} interval "
        f"{counts}), beside {last['reported']:,} reported flows: a rate of {rate}."
    )
    details = []
    if len(totals) > 1:
        extremes = formatting.interval(totals["rate"].min(), totals["rate"].max(), formatting.rate)
        details.append(f"Over the {len(totals)} years the rate runs from {extremes}.")
    if results.about["hidden"] == "exporter" and last["source"] == "model":
        details.append(f"The highest rates of hiding: {_highest_rates(results, selection.rows)}.")
    details.append(
        "A low count is no proof of complete reporting: a small flow that goes unreported, or a "
        f"{glossary.row(results)} that never reports, looks like a true zero."
    )
    warnings = [*every_year.warnings, *glossary.contradicted(results, totals)]
    warnings += _outnumbered(selection, last["hidden_upper"])
    return Finding("hidden", "How many flows are hidden?", answer, details, warnings)


def _confirmed(results: Results, rule: pd.Series) -> str:
    """Say how one rule fares against the second source."""
    name = glossary.validated_rule(results, rule["rule"])
    if not rule["flags"]:
        return f"{name}: no flags to check."
    precision = with_interval(rule["precision"], rule["lower"], rule["upper"], percent)
    if rule["lower"] > rule["base_rate"]:
        verdict = "better than chance"
    else:
        verdict = "worse than chance" if rule["upper"] < rule["base_rate"] else "not clearly better than chance"
    return f"{name}: {rule['confirmed']:,} of {rule['flags']:,} confirmed, {precision}, {verdict}."


def _broken_promises(results: Results) -> list[str]:
    """Warn where the second source confirms clearly fewer flags than the false discovery rate promises."""
    rows = results.validation
    broken = rows[(rows["rule"] == "fdr") & (rows["upper"] < 1 - results.about["fdr"])]
    if not len(broken):
        return []
    return [
        f"The second source confirms fewer flags than a {glossary.rule(results, 'fdr')} promises: "
        f"{glossary.fits(broken)}."
    ]


def confirmation(results: Results) -> Finding:
    selection = select(results, "validation")
    unreported = selection.of("unreported")
    base_rate = selection.rows["base_rate"].iloc[0]
    zeros = count(unreported["zeros"].sum(), "zero") if len(unreported) else "zeros"
    answer = (
        f"{glossary.evidence(results)} has a flow at {_unreported_flows(selection):,} of the "
        f"{zeros} that it covers, so flagging at random would be right "
        f"{percent(base_rate)} of the time ({selection.source})."
    )
    details = [_confirmed(results, rule) for _, rule in selection.rows.iterrows()]
    largest = largest_unreported(unreported).head(MOST_NAMED)
    if len(largest):
        exporters = listed(
            f"{glossary.country(results, name)} ({formatting.short(value)} in {count(flows, 'flow')})"
            for name, value, flows in zip(largest["exporter"], largest["value"], largest["count"], strict=True)
        )
        details.append(f"The most exports that only it has: {exporters}. {glossary.ONE_SIDED}")
    broken = _broken_promises(results)
    question = "Does the second source confirm the flags?"
    return Finding("validation", question, answer, details, selection.warnings + broken, "bad" if broken else "plain")


def _sized(results: Results, flow: pd.DataFrame, with_year: bool) -> str:
    """Name one flow with its value and its expected size."""
    value, expected = (formatting.short(flow[name].iloc[0]) for name in ("value", "expected"))
    return f"{_pairs(results, flow)}{during(flow['year']) if with_year else ''} ({value} against {expected} expected)"


def surprising_sizes(results: Results) -> Finding:
    selection = select(results, "size_flags", every_year=True)
    flagged = by_surprise(selection.rows[selection.rows["flagged"]])
    scope = f"at a {glossary.rule(results, 'fdr')} ({selection.source})"
    if len(flagged):
        answer = f"{count(len(flagged), 'flow is', 'flows are')} flagged among {len(selection.rows):,}, {scope}."
    else:
        answer = f"None of the {count(len(selection.rows), 'flow')} can be flagged {scope}."
    details = []
    for direction, rows in flagged.groupby("direction", sort=False):
        flows = [_sized(results, rows.iloc[[at]], len(selection.years) > 1) for at in range(len(rows))]
        details.append(f"Too {direction}: {listed(flows, MOST_NAMED)}.")
    details.append("Only a value that is off by orders of magnitude can stand out, and most such values do not.")
    return Finding("size-flags", "Which reported flows have a surprising size?", answer, details, selection.warnings)


def _one_year_of_flags(results: Results, selection: Selection) -> Finding:
    flagged = {kind: ranked(selection.of("flags"), kind) for kind in KINDS}
    zeros = count(len(flagged["under"]), "zero")
    flows = count(len(flagged["over"]), "flow")
    answer = f"{zeros} and {flows} are flagged ({selection.source})."
    details = [
        f"The most surprising {glossary.MEANINGS[kind]}: {_pairs(results, rows.head(MOST_NAMED))}."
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
    details = [f"Most often for {name}: {_leaders(results, rows)}." for name, rows in by_kind.items() if len(rows)]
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
            details.append(f"Most often under both for {name}: {_leaders(results, years)}.")
    answer = f"Predictive flags that the paper's definition also makes: {listed(shares)} ({selection.source})."
    return Finding("flags", "Which hold under both definitions?", answer, details, selection.warnings)


def _misfit_of(results: Results, rows: pd.DataFrame, span: int) -> str:
    """Describe the failures of one statistic in one direction, with the last year's figures."""
    last = last_year(rows).iloc[0]
    statistic = glossary.STATISTICS[last["statistic"]]
    error = statistic.too_high if last["verdict"] == "predicts too high" else statistic.too_low
    values = last[["predicted", "observed"]].to_numpy(float)
    if statistic.is_flow and results.about["transform"] == "log":
        predicted, observed = map(formatting.short, np.exp(np.minimum(values, LARGEST_LOG)))
    else:
        predicted, observed = map(formatting.number, values)
    figures = f"{predicted} against {observed} observed"
    if span == 1:
        return f"It predicts {error}: {figures}."
    return f"It predicts {error} in {len(rows)} of {span} years: {figures}{in_year(last['year'])}."


def _sizes_misfit(failures: pd.DataFrame, span: int) -> bool:
    """Say whether a check of size fails too often to be only counted."""
    statistics = failures["statistic"]
    return bool((statistics[statistics.isin(glossary.SIZE_CHECKS)].value_counts() >= RARE * span).any())


def misfit(results: Results) -> Finding:
    question = "Where does the model misfit?"
    selection = select(results, "checks", every_year=True)
    checks = selection.rows
    span = len(years_of(checks))
    failures = checks[checks["verdict"] != "fits"]
    if not len(failures):
        answer = f"It passes all {len(checks):,} predictive checks ({selection.source})."
        return Finding("checks", question, answer, warnings=selection.warnings, tone="good")
    groups = [rows for _, rows in failures.groupby(["statistic", "verdict"], sort=False)]
    # The most frequent come first, and among equals the tiny flows, which bear most on the flags.
    groups.sort(key=lambda rows: (-len(rows), rows["statistic"].iloc[0] != "tiny_flows"))
    details = [_misfit_of(results, rows, span) for rows in groups if len(rows) >= RARE * span]
    rare = sum(len(rows) for rows in groups if len(rows) < RARE * span)
    if rare:
        details.append(f"Misfits seen in under a quarter of the years account for {rare} of the failures.")
    advice = results.about["family_words"]["size_advice"]
    if advice and _sizes_misfit(failures, span):
        details.append(advice)
    answer = f"It fails {len(failures):,} of {len(checks):,} predictive checks ({selection.source})."
    return Finding("checks", question, answer, details, selection.warnings, "bad")


def absence(results: Results) -> Finding:
    """Why a run has no flags at all."""
    try:
        select(results, "flags")
    except NothingToShow as reason:
        return Finding("convergence", f"Which {glossary.row(results)}s are flagged?", str(reason))
    raise NothingToShow("There are flags.")


QUESTIONS: tuple[Callable[[Results], Finding], ...] = (
    *(convergence, notes, agreement, absence),
    *(discoveries, hidden, confirmation, surprising_sizes),
    *(persistence, certainty, definitions, misfit),
)


def findings(results: Results) -> list[Finding]:
    """Answer each question that the results can answer."""
    answers = []
    for question in QUESTIONS:
        with suppress(NothingToShow):
            answers.append(question(results))
    return answers
