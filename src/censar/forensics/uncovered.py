"""What is missing where nobody checks: the zeros that a second source covers predict those that it does not.

A logit says whether the source has a flow at a zero, and a regression with t errors how large the flow is. Both have
an effect for each exporter and importer, and the covariates of `zeros_design`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from censar.common.arrays import Array, equal_tailed, tails
from censar.common.errors import InputError
from censar.common.notes import Note, caution, information
from censar.common.phrases import count, in_year
from censar.common.threads import one_blas_thread
from censar.forensics import crossed
from censar.forensics.crossed import CrossedDesign, StudentDraws, standardised
from censar.forensics.flags import within_fdr
from censar.forensics.hiding import count_table, summing, totals, with_interval
from censar.forensics.two_reports import OTHER_SIDE, WRITE_ZEROS, TwoReports
from censar.models.flows import Flows

DRAWS = 1000
BLOCK_ROWS = 2000  # worked on at a time, to spare memory
MIN_ZEROS = 30
FEW_ZEROS = 100
MIN_CONFIRMED = 10  # to learn their sizes
MORE_SILENT = 1.5  # a source that lacks this many times the flows that it adds is the more silent side

FOLDS = 4  # of the self-check, which withholds the reporters of one fold at a time
MIN_REPORTERS = 2 * FOLDS
CHECK_DRAWS = 500
CHECK_LEVEL = 0.95
TOP = 20
MAX_MISSES = 1  # of the folds' intervals; sound ones miss more than this in one check of 70


class SelfCheck(NamedTuple):
    """How well the withheld ``reporters`` were predicted at their ``zeros``.

    ``expected`` and ``found`` count flows. ``held`` is the number of the `FOLDS` intervals that hold their count, and
    ``top_confirmed`` that of the flows at the `TOP` zeros with the highest chances.
    """

    reporters: int
    zeros: int
    expected: float
    found: int
    held: int
    top_confirmed: int


def self_check(design: CrossedDesign, found: Array, side: str, rng: np.random.Generator) -> SelfCheck | None:
    """Cross-validate the logit of ``found`` by the countries on one side, if there are enough of them."""
    reporter = design.rows.ends[design.rows.sides.index(side)]
    reporters = rng.permutation(np.unique(reporter))
    if len(reporters) < MIN_REPORTERS or len(found) < MIN_ZEROS:
        return None
    chance = np.empty(len(found))
    held = 0
    for fold in np.array_split(reporters, FOLDS):
        withheld = np.isin(reporter, fold)
        coefficients = crossed.logit(design.take(~withheld), found[~withheld], CHECK_DRAWS, rng)
        chances = expit(design.take(withheld).predictor(coefficients))
        chance[withheld] = chances.mean(axis=0)
        lower, upper = equal_tailed(np.sum(rng.random(chances.shape) < chances, axis=1), CHECK_LEVEL, "inverted_cdf")
        held += int(lower <= found[withheld].sum() <= upper)
    top = np.argsort(-chance, kind="stable")[:TOP]
    return SelfCheck(len(reporters), len(found), float(chance.sum()), int(found.sum()), held, int(found[top].sum()))


def self_check_note(result: SelfCheck | None, side: str, year: int | None) -> Note:
    """Say how well the withheld countries were predicted."""
    if result is None:
        return caution(
            "self-check impossible",
            f"The predictions from the evidence{in_year(year)} could not be checked. That takes {MIN_ZEROS} covered "
            f"zeros, of {MIN_REPORTERS} {side}s or more.",
        )
    sentence = (
        f"With the {result.reporters} reporting {side}s{in_year(year)} withheld a quarter at a time, "
        f"{result.expected:,.0f} flows were expected at their zeros and {result.found:,} found. Of the {FOLDS} "
        f"intervals, each at {CHECK_LEVEL:.0%}, {result.held} held their count, and of the {TOP} likeliest zeros "
        f"{result.top_confirmed} had a flow."
    )
    if FOLDS - result.held > MAX_MISSES:
        return caution("self-check failed", f"{sentence} So the interval of the hidden flows is too narrow.")
    return information("self-check", sentence)


def zeros_design(flows: Flows, score: Array, X: Array) -> CrossedDesign:
    """Return the zeros' covariates: the score, its positive part, the formula's, and each end's share of flows.

    A country with many zeros has many rows here and tends to have a low effect. Its share of flows takes that up, and
    is known also if it does not report. A column for a single country is left to that country's effect.
    """
    rows = flows.rows
    shares = []
    for end, reported, zeros in zip(rows.ends, rows.margins(flows.reported), rows.margins(flows.censored), strict=True):
        shares.append(np.log((reported + 0.5) / (zeros + 0.5))[end])
    of_several = [all(len(np.unique(end[column != 0])) > 1 for end in rows.ends) for column in X.T]
    columns = np.column_stack([score, np.maximum(score, 0), X[:, of_several], *shares])
    return CrossedDesign(standardised(columns[flows.censored]), rows.take(flows.censored))


@dataclass(frozen=True, eq=False)
class MissingFlows:
    """What a second source says of the zeros.

    ``design`` has the zeros that it does not cover. ``chances`` holds draws x those zeros of the chance of a flow,
    and ``counts`` each draw's number of such flows, in all and by exporter. ``size_seed`` seeds the likely sizes.
    """

    reports: TwoReports
    design: CrossedDesign
    chances: Array
    counts: Array
    sizes: StudentDraws | None
    size_seed: int
    check: SelfCheck | None
    notes: tuple[Note, ...]

    @property
    def uncovered(self) -> Array:
        """Mark, among all rows, the zeros that the source does not cover."""
        return self.reports.flows.censored & ~self.reports.covered

    @property
    def confirmed(self) -> Array:
        """Mark the zeros at which it has a flow."""
        return self.reports.flows.censored & (self.reports.evidence > 0)

    @property
    def p_hidden(self) -> Array:
        """Each zero's chance that the source has a flow, or would if it reported. Other rows have NaN."""
        p_hidden = np.where(self.reports.flows.censored, self.confirmed, np.nan)
        p_hidden[self.uncovered] = self.chances.mean(axis=0, dtype=float)
        return p_hidden

    def flagged(self, fdr: float) -> Array:
        """Mark the list at a false discovery rate, which is made among the uncovered zeros."""
        flagged = self.uncovered
        flagged[self.uncovered] = within_fdr(self.p_hidden[self.uncovered], fdr)
        return flagged

    def flag_probability(self, fdr: float) -> Array:
        """Return the share of draws whose own list has each row."""
        share = np.zeros(self.reports.flows.size)
        share[self.uncovered] = sum(within_fdr(draw, fdr) for draw in self.chances) / len(self.chances)
        return share

    def _likely_sizes(self, draws: StudentDraws, level: float) -> Array:
        """Return the median and the interval of each uncovered zero's flow, if it has one."""
        rng = np.random.default_rng(self.size_seed)
        errors = draws.scale * rng.standard_t(draws.df)
        positions = np.arange(self.design.rows.size)
        quantiles = np.empty((3, len(positions)))
        for block in np.array_split(positions, len(positions) // BLOCK_ROWS + 1):
            means = self.design.take(block).predictor(draws.coefficients)
            # Each error is used with both signs, which halves the noise in the tails and removes it from the median.
            logs = np.vstack([means + errors[:, None], means - errors[:, None]])
            quantiles[:, block] = np.quantile(logs, [0.5, *tails(level)], axis=0)
        return np.exp(quantiles)

    @one_blas_thread()
    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Return the columns that `Fit.forensic` gains. A confirmed flow's size is the source's figure."""
        reports = self.reports
        sizes = np.tile(np.where(self.confirmed, reports.evidence, np.nan), (3, 1))
        if self.sizes is not None:
            sizes[:, self.uncovered] = self._likely_sizes(self.sizes, level)
        confirmed = pd.Series(self.confirmed, dtype="boolean").where(reports.flows.censored & reports.covered)
        table = pd.DataFrame({**reports.flows.rows.columns, "p_hidden": self.p_hidden, "confirmed": confirmed})
        table[["size", "size_lower", "size_upper"]] = sizes.T
        return table

    def added_to(self, flags: pd.DataFrame, level: float, fdr: float | None) -> pd.DataFrame:
        """Put what the source says of the zeros into a forensic table. ``fdr`` replaces the zeros' flags."""
        zero = self.reports.flows.censored
        learnt = self.table(level).drop(columns=list(self.reports.flows.rows.columns))
        if fdr is not None:
            learnt["flag"] = np.where(self.flagged(fdr), "under", "none")
            learnt["flag_probability"] = self.flag_probability(fdr)
        return flags.assign(
            **{name: column.where(zero, flags[name]) if name in flags else column for name, column in learnt.items()}
        )

    def hidden_flows(self, level: float = 0.95) -> pd.DataFrame:
        """Return the table of `Fit.hidden_flows`. ``hidden`` includes ``confirmed``; ``rate`` is its share of flows."""
        flows = self.reports.flows
        confirmed = totals(flows, self.confirmed)
        expected = summing(flows, flows.censored)(self.p_hidden[flows.censored])
        hidden = with_interval(expected, confirmed + self.counts, level)
        with np.errstate(invalid="ignore"):  # an exporter without any flow has no rate
            rates = hidden / (hidden + totals(flows, flows.reported))
        return count_table(flows, rates, hidden).assign(confirmed=confirmed, source="evidence")


def _notes(reports: TwoReports) -> list[Note]:
    flows = reports.flows
    when = in_year(flows.year)
    zeros = int(np.sum(flows.censored & reports.covered))
    added = int(np.sum(flows.censored & (reports.evidence > 0)))
    lacking = np.sum(flows.reported & (reports.evidence == 0))
    notes = list(reports.notes)
    if np.any(flows.censored & ~reports.covered) and (zeros < FEW_ZEROS or added < MIN_CONFIRMED):
        sentence = (
            f"The evidence covers {count(zeros, 'zero')}{when} and has a flow at {added:,} of them. That is little "
            "to learn from, so the chances for the other zeros are rough"
        )
        ending = ", and they get no likely size." if added < MIN_CONFIRMED else "."
        notes.append(caution("few covered zeros", sentence + ending))
    if lacking > MORE_SILENT * max(added, MIN_CONFIRMED):
        sentence = (
            f"The {OTHER_SIDE[reports.side]}s are the more silent side{when}: they lack {lacking:,} of the "
            f"{reports.side}s' flows and add {added:,}. Only flows that they would report are counted as hidden, so "
            "the true number is probably higher."
        )
        notes.append(caution("evidence more silent", sentence))
    return notes


@one_blas_thread()
def assess(reports: TwoReports, score: Array, X: Array, rng: np.random.Generator, check: bool = True) -> MissingFlows:
    """Learn from the covered zeros. ``score`` is each row's Phi^-1(pi), and ``X`` holds the formula's covariates."""
    flows = reports.flows
    covered = reports.covered[flows.censored]
    if covered.sum() < MIN_ZEROS and not (covered.any() and covered.all()):
        raise InputError(
            f"The evidence covers {count(covered.sum(), 'zero')}{in_year(flows.year)}, and {MIN_ZEROS} are needed to "
            f"learn from it. {WRITE_ZEROS}"
        )
    design = zeros_design(flows, score, X)
    evidence = reports.evidence[flows.censored]
    found = evidence > 0
    others = design.take(~covered)
    chances = np.empty((DRAWS, 0), np.float32)
    sizes = None
    if not covered.all():
        coefficients = crossed.logit(design.take(covered), found[covered], DRAWS, rng)
        chances = np.array([expit(others.predictor(draw)) for draw in coefficients], np.float32)
        if found.sum() >= MIN_CONFIRMED and reports.has_sizes(OTHER_SIDE[reports.side]):
            sizes = crossed.student(design.take(found), np.log(evidence[found]), DRAWS, rng)
    sums = summing(flows, flows.censored & ~reports.covered)
    counts = np.array([sums(rng.random(len(row)) < row) for row in chances])
    size_seed = int(rng.integers(2**31))
    notes = _notes(reports)
    checked = None
    if check:
        side = OTHER_SIDE[reports.side]
        checked = self_check(design.take(covered), found[covered], side, rng)
        notes.append(self_check_note(checked, side, flows.year))
    return MissingFlows(reports, others, chances, counts, sizes, size_seed, checked, tuple(notes))
