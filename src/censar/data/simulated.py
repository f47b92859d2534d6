"""Simulated data sets with their truth: the demonstration panel, two reports of its flows, and the paper's designs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from censar.common.arrays import Array
from censar.common.errors import InputError, check_count
from censar.data.panel import Panel
from censar.data.reading.read import read_flows
from censar.models.directed import Directed
from censar.models.rows import Rows
from censar.models.structures.complete import Complete

_SILENT_SHARE = 0.2  # of the importers, in a second report
_MIN_COUNTRIES = 8
_RHO = [f"rho_{effect}" for effect in Directed.effects]
# fmt: off
_STEMS = (
    "Ald", "Brev", "Corv", "Dulm", "Esk", "Fenn", "Gorl", "Hald", "Ilm", "Jorv", "Kelm", "Lorr", "Merr", "Nesk",
    "Orv", "Pell", "Quen", "Rusk", "Selv", "Torr", "Ulm", "Vesk", "Wend", "Yarr", "Zelm",
)
_ENDINGS = (
    "avia", "ora", "esse", "ania", "ova", "una", "ith", "eria", "ado", "ique", "osia", "ara", "enne", "oth", "ima",
    "yra", "ux", "ante", "ello", "ura", "eth", "onia", "aze", "ica",
)
# fmt: on
# These are near the estimates from Comtrade.
OMISSION_LOGIT = -2.0  # of a typical country, at the median flow
OMISSION_SD = 1.0
SIZE_SLOPE = -0.5
GAP_SD = 0.3
NOISE_SCALE = 0.3  # of each side's log figure
NOISE_DF = 4
FREIGHT = {"exporter": 0.0, "importer": 0.08}


class SimulatedReports(NamedTuple):
    """Each side's figure for each row, and the true ``omission`` and ``gap`` of each ``country`` and ``side``."""

    exporter: Array
    importer: Array
    truth: pd.DataFrame


def draw_reports(
    rows: Rows,
    flows: Array,
    rng: np.random.Generator,
    silent_share: float = 0.0,
    noise: np.random.Generator | None = None,
) -> SimulatedReports:
    """Let both sides report the true ``flows``, which are positive or 0. Small flows are omitted more often.

    A share of the importers does not report at all, and their figures are NaN. With a stream of its own for the
    ``noise`` of single flows, the same seed of ``rng`` gives the same reporters in each year.
    """
    noise = noise or rng
    exists = flows > 0
    size = np.log(flows, out=np.zeros(rows.size), where=exists)
    size -= np.median(size[exists])
    figures = {}
    truths = {}
    for side, country in zip(rows.sides, rows.ends, strict=True):
        logit = rng.normal(OMISSION_LOGIT, OMISSION_SD, rows.n)
        gap = rng.normal(0, GAP_SD, rows.n)
        omitted = noise.random(rows.size) < expit(logit[country] + SIZE_SLOPE * size)
        error = FREIGHT[side] + gap[country] + NOISE_SCALE * noise.standard_t(NOISE_DF, rows.size)
        figures[side] = np.where(omitted, 0.0, flows * np.exp(error))
        truths[side] = logit, gap
    silent = rng.choice(rows.n, round(silent_share * rows.n), replace=False)
    figures["importer"][np.isin(rows.ends[1], silent)] = np.nan

    parts = []
    for side, other in (rows.sides, rows.sides[::-1]):
        logit, gap = truths[side]
        # An omission is stated at the median of the flows that the other side reports, as `reporters` does.
        median = np.median(size[(figures[other] > 0) & ~np.isnan(figures[side])])
        omission = expit(logit + SIZE_SLOPE * median)
        parts.append(pd.DataFrame({"country": rows.labels, "side": side, "omission": omission, "gap": gap}))
    return SimulatedReports(figures["exporter"], figures["importer"], pd.concat(parts, ignore_index=True))


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated data set.

    Attributes
    ----------
    panel, formula, transform, threshold
        What to give `censar.Model`.
    parameters : Series
        The true value of each term.
    truth : DataFrame
        Each dyad's ``latent`` value, and whether it is ``hidden``: above the threshold, but reported as zero.
    reporters : DataFrame or None
        With a second report: the true ``omission`` and ``gap`` of each ``year``, ``country`` and ``side``.
    """

    panel: Panel
    formula: str
    transform: str
    threshold: float | None
    parameters: pd.Series
    truth: pd.DataFrame
    reporters: pd.DataFrame | None = None


def _paper_design(seed: int, countries: int, hidden_share: float) -> Simulation:
    check_count("seed", seed, 0)
    check_count("countries", countries, _MIN_COUNTRIES)
    rng = np.random.default_rng(seed)
    rows = Directed.complete(tuple(f"C{i + 1:0{len(str(countries))}}" for i in range(countries)))
    rho = np.array([0.1, 0.2, 0.3])
    slopes = {f"x{j}": float(j) for j in range(1, 6)}
    X = rng.normal(1, 1, (rows.size, len(slopes)))
    z = Complete(rows).solve(rho, X @ list(slopes.values()) + rng.normal(size=rows.size))
    threshold = float(np.quantile(z, 0.75 - hidden_share))
    hidden = np.zeros(rows.size, bool)
    hidden[rng.choice(np.flatnonzero(z > threshold), round(hidden_share * rows.size), replace=False)] = True
    table = pd.DataFrame({**rows.columns, "value": np.where((z > threshold) & ~hidden, z, 0)})
    table[list(slopes)] = X
    parameters = pd.Series([*rho, *slopes.values(), 1.0], [*_RHO, *slopes, "sigma"])
    truth = pd.DataFrame({**rows.columns, "latent": z, "hidden": hidden})
    return Simulation(read_flows(table), f"value ~ 0 + {' + '.join(slopes)}", "identity", threshold, parameters, truth)


def dgp1(seed: int = 0, *, countries: int = 20) -> Simulation:
    """Draw from the paper's first design: the lowest 75% of the dyads are censored, and nothing is hidden.

    rho is (0.1, 0.2, 0.3), beta is (1, ..., 5) on five N(1, 1) covariates with no intercept, and sigma is 1.

    Parameters
    ----------
    seed
        Fixes the draw.
    countries
        Their number, at least 8.

    Returns
    -------
    Simulation
        The ``panel``, what to give `censar.Model`, and the truth.

    Examples
    --------
    >>> import censar
    >>> data = censar.data.dgp1(seed=1)
    >>> censar.Model(data.formula, data.panel, transform=data.transform, threshold=data.threshold)
    <Model 'value ~ 0 + x1 + x2 + x3 + x4 + x5': 20 countries, 95 flows, 285 zeros>
    """
    return _paper_design(seed, countries, 0.0)


def dgp2(seed: int = 0, *, countries: int = 20) -> Simulation:
    """Draw from the paper's second design: as `dgp1`, but 65% are censored and 10% hidden among the rest.

    Parameters
    ----------
    seed
        Fixes the draw.
    countries
        Their number, at least 8.

    Returns
    -------
    Simulation
        The ``panel``, what to give `censar.Model`, and the truth.

    Examples
    --------
    >>> import censar
    >>> int(censar.data.dgp2(seed=1).truth["hidden"].sum())
    38
    """
    return _paper_design(seed, countries, 0.1)


def demo_panel(seed: int = 0, *, countries: int = 40, years: int = 4, mirror: bool = False) -> Simulation:
    """Draw a panel that looks like the small-arms trade, among invented countries, up to the year 2024.

    About 30% of the pairs trade. Two large exporters never report about half of their larger flows.

    With ``mirror``, every country omits flows and misstates values at rates of its own instead. ``value`` is then the
    exporter's report, and the column ``mirror`` the importer's. A fifth of the importers do not report.

    Parameters
    ----------
    seed
        Fixes the draw.
    countries, years
        Their numbers. There may be 8 to 600 countries.
    mirror
        Whether both sides report each flow.

    Returns
    -------
    Simulation
        The ``panel``, what to give `censar.Model`, and the truth.

    Examples
    --------
    >>> import censar
    >>> censar.data.demo_panel().panel.years
    (2021, 2022, 2023, 2024)
    """
    check_count("seed", seed, 0)
    check_count("countries", countries, _MIN_COUNTRIES)
    check_count("years", years)
    if countries > len(_STEMS) * len(_ENDINGS):
        raise InputError(f"countries must be at most {len(_STEMS) * len(_ENDINGS)}, not {countries}.")
    # The two lists' lengths share no factor, so stepping through both at once meets each combination once.
    names = np.array(sorted(_STEMS[i % len(_STEMS)] + _ENDINGS[i % len(_ENDINGS)] for i in range(countries)))
    rng = np.random.default_rng(seed)
    rows = Directed.complete(tuple(names.tolist()))
    structure = Complete(rows)
    size = rows.size
    exporter, importer = rows.ends
    log_gdp = rng.normal(26, 1.3, countries)
    makers = rng.normal(size=countries)
    places = rng.random((countries, 2))
    distance = (200 + 14_000 * np.hypot(*(places[exporter] - places[importer]).T)).round()
    bloc = rng.integers(4, size=countries)
    alliance = ((bloc[exporter] == bloc[importer]) & (bloc[exporter] < 2)).astype(float)
    ties = rng.normal(size=size)
    ties = 0.5 * makers[exporter] + 0.2 * (log_gdp[importer] - 26) + ties + 0.3 * ties[rows.reverse]
    terms = ["Intercept", "log(gdp_exporter)", "log(gdp_importer)", "log(distance)", "alliance", "log1p(civilian)"]
    rho = np.array([0.05, 0.4, 0.35])
    beta = np.array([0, 0.45, 0.35, -0.7, 0.9, 0.8])
    sigma = 3.0
    threshold = 500.0

    reporters_seed, noise_seed = np.random.SeedSequence(seed).spawn(2)  # independent of the covariates' stream
    noise = np.random.default_rng(noise_seed)
    nodes, flows, truth, reporters = [], [], [], []
    secret = None
    for year in range(2025 - years, 2025):
        log_gdp = log_gdp + rng.normal(0.01, 0.02, countries)
        gdp = np.exp(log_gdp).round(-6)
        demand = ties + rng.normal(0, 0.2, size)
        civilian = np.where(demand > 0.7, np.exp(7 + 2 * demand).round(), 0)
        columns = np.ones(size), np.log(gdp)[exporter], np.log(gdp)[importer], np.log(distance), alliance
        X = np.column_stack([*columns, np.log1p(civilian)])
        if secret is None:  # the first year sets the intercept, and which flows two large exporters keep secret
            mean = structure.solve(rho, X @ beta)
            beta[0] = round((1 - rho.sum()) * (np.log(threshold) - np.quantile(mean, 0.7) - 0.5), 2)
            likely = structure.solve(rho, X @ beta) > np.log(threshold) + sigma
            large = np.argsort(-np.bincount(exporter[likely], minlength=countries), kind="stable")[:2]
            secret = likely & np.isin(exporter, large) & (rng.random(size) < 0.5)
        z = structure.solve(rho, X @ beta + sigma * rng.normal(size=size))
        above = z > np.log(threshold)
        true_flows = np.where(above, np.ceil(np.exp(z)), 0)
        reports = {"value": np.where(secret, 0, true_flows)}
        if mirror:
            drawn = draw_reports(rows, true_flows, np.random.default_rng(reporters_seed), _SILENT_SHARE, noise)
            reports = {"value": np.ceil(drawn.exporter), "mirror": np.ceil(drawn.importer)}
            reporters.append(pd.DataFrame({"year": year, **drawn.truth}))
        nodes.append(pd.DataFrame({"year": year, "country": names, "gdp": gdp}))
        covariates = {"distance": distance, "alliance": alliance, "civilian": civilian}
        flows.append(pd.DataFrame({"year": year, **rows.columns, **reports, **covariates}))
        truth.append(
            pd.DataFrame({"year": year, **rows.columns, "latent": z, "hidden": above & (reports["value"] == 0)})
        )
    panel = read_flows(pd.concat(flows, ignore_index=True), nodes=pd.concat(nodes, ignore_index=True))
    parameters = pd.Series([*rho, *beta, sigma], [*_RHO, *terms, "sigma"])
    formula = f"value ~ {' + '.join(terms[1:])}"
    of_reporters = pd.concat(reporters, ignore_index=True) if mirror else None
    return Simulation(panel, formula, "log", None, parameters, pd.concat(truth, ignore_index=True), of_reporters)
