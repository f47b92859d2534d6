"""Our results beside the paper's. Run ``python -m reports.replication TOBIT HURDLE``.

These are the folders of ``censar replicate`` without and with ``--family hurdle``. It also needs the authors'
estimates and probabilities, in ``shared/data/paper`` beside the checkout or under CENSAR_SHARED.
"""

import os
import sys
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

import censar
from censar.analysis.replicates import log_likelihood
from censar.common.errors import FitWarning
from censar.data import load_paper, paper
from reports import networks
from reports.study import publish, repeat

PAGE = Path(__file__).with_suffix(".md")
AUTHORS = Path(os.environ.get("CENSAR_SHARED", PAGE.parents[2] / "shared")) / "data" / "paper"
THRESHOLD_DROPS = 2000  # the year in which the smallest flow falls from some 700 USD to under 30
NEW_PAIRS = 3  # beside those in NAMED
LOO_DRAWS = 250
DYAD = ["year", "exporter", "importer"]
NAMED = "RUS-CYP RUS-BEL RUS-DNK BRA-RUS AUT-CHN BRA-HUN BRA-UKR RUS-IRL FIN-ISR BEL-IND".split()  # noqa: SIM905


def their_estimates() -> pd.DataFrame:
    table = pd.read_csv(AUTHORS / "authors_estimates.csv")
    variance = table["term"] == "sigma2"
    table.loc[variance, "estimate"] **= 0.5
    table.loc[variance, "se"] /= 2 * table.loc[variance, "estimate"]
    return table.replace({"term": {"sigma2": "sigma", "intercept": "Intercept"}}).set_index(["term", "year"])


def their_flags() -> pd.DataFrame:
    """Cut the authors' probabilities at Youden's point."""
    years = []
    for _, table in pd.read_csv(AUTHORS / "authors_design.csv.gz", usecols=[*DYAD, "y", "prob"]).groupby("year"):
        table = table.sort_values("prob", ascending=False)
        flow = (table["y"] > 0).to_numpy()
        above = np.arange(len(table)) <= np.argmax(flow.cumsum() / flow.sum() - (~flow).cumsum() / (~flow).sum())
        years.append(table.assign(theirs=np.select([above & ~flow, ~above & flow], ["under", "over"], "none")))
    return pd.concat(years)


def _span(values: pd.Series, digits: int = 2) -> str:
    return f"{values.min():z.{digits}f} to {values.max():z.{digits}f}"


def _in_all_years(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the methods that fitted every year."""
    return table[table.groupby("method")["year"].transform("nunique") == len(paper.YEARS)]


def _coefficients(folder: Path) -> pd.DataFrame:
    return _in_all_years(pd.read_csv(folder / "coefficients.csv")).set_index("year")


def _signs(term: pd.DataFrame) -> str:
    return f"{(term['lower'] > 0).sum()} / {(term['upper'] < 0).sum()}"


def estimates(folder: Path) -> pd.DataFrame:
    authors = their_estimates().sort_index()
    half_width = stats.norm.ppf(0.975) * authors["se"]
    authors = authors.assign(lower=authors["estimate"] - half_width, upper=authors["estimate"] + half_width)
    rows = []
    for term, table in _coefficients(folder).groupby("term", sort=False):
        theirs = authors.loc[term]
        ours = table[table["method"] == "mcem"]
        rows.append(
            {
                "term": f"`{term}`",
                "theirs": _span(theirs["estimate"]),
                "ours": _span(ours["estimate"]),
                "largest gap": (theirs["estimate"] - ours["estimate"]).abs().max(),
                "theirs minus ours, in se": _span((theirs["estimate"] - ours["estimate"]) / ours["se"], 1),
                "years + / −: theirs": _signs(theirs),
                **{method.upper(): _signs(fits) for method, fits in table.groupby("method")},
            }
        )
    return pd.DataFrame(rows)


def _jump(term: pd.DataFrame) -> str:
    """Give the mean estimate before the smallest flow drops, and from then on."""
    return " → ".join(f"{mean:z.2f}" for mean in term["estimate"].groupby(term.index >= THRESHOLD_DROPS).mean())


def hurdle_estimates(tobit: Path, hurdle: Path) -> pd.DataFrame:
    of_tobit, of_hurdle = (_coefficients(folder).query("method == 'mcem'") for folder in (tobit, hurdle))
    by_term = dict(list(of_hurdle.groupby("term")))
    rows = []
    for term, table in of_tobit[of_tobit["term"] != "Intercept"].groupby("term", sort=False):
        parts = {"exists": by_term.get(term), "size": by_term[f"size_{term}"]}
        row = {"term": f"`{term}`", "Tobit: mean": _jump(table)}
        for name, part in parts.items():
            row[f"{name}: mean"] = "" if part is None else _jump(part)
            row[f"{name}: years + / −"] = "" if term == "sigma" else _signs(part)
        rows.append(row)
    return pd.DataFrame(rows)


def variants() -> pd.DataFrame:
    """Fit four years again, changing one of the paper's choices at a time."""
    published, described, theirs = load_paper(), load_paper(lag="text"), their_estimates()["estimate"]
    rows = {}
    for year in (1993, 1999, 2000, 2014):
        model = partial(censar.Model, paper.FORMULA, year=year)
        fitting = {"method": "mcem", "seed": 0, "progress": False}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the paper's rule stops before it converges
            early = model(published).fit(stop="paper", **fitting)
        fits = {
            "ours": model(published).fit(**fitting),
            "with the paper's stopping rule (not converged)": early,
            "with a threshold of 675 USD": model(published, threshold=675).fit(**fitting),
            "with the lag of the text": model(described).fit(**fitting),
        }
        found = {"theirs": theirs.xs(year, level="year")} | {name: f.summary()["estimate"] for name, f in fits.items()}
        rows[year] = {name: f"{each['sigma']:.2f}, {each['lag_saa']:.2f}" for name, each in found.items()}
    return pd.DataFrame(rows).rename_axis("σ, and the coefficient of the lag")


def _read(folders: Mapping[str, Path], name: str) -> pd.DataFrame:
    """Return a table's rows at Youden's cut, with their ``fit``: the Tobit by each method, and the hurdle by MCEM."""
    tables = []
    for family, folder in folders.items():
        methods = _coefficients(folder)["method"].unique() if family == "Tobit" else ["mcem"]
        table = pd.read_csv(folder / f"{name}.csv", low_memory=False)
        table = table[table["method"].isin(methods) & (table["definition"] != "fdr")]
        tables.append(table.assign(fit=f"{family} by " + table["method"].str.upper()))
    return pd.concat(tables, ignore_index=True)


def overlaps(flags: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (fit, definition), table in flags.groupby(["fit", "definition"], sort=False):
        row = {"fit": fit, "definition": definition}
        for kind in ("under", "over"):
            ours, theirs, year = table["flag"] == kind, table["theirs"] == kind, table["year"]
            jaccard = (ours & theirs).groupby(year).sum() / (ours | theirs).groupby(year).sum()
            row |= {f"{kind}: flags a year": ours.sum() / year.nunique(), f"{kind}: median Jaccard": jaccard.median()}
            row[f"{kind}: lowest"] = jaccard.min()
        ranks = [stats.spearmanr(own["pi"], own["prob"]).statistic for _, own in table.groupby("year")]
        flagged = table[table["flag"] == "under"]
        row |= {"median rank correlation": f"{np.median(ranks):.4f}"}
        rows.append(row | {"median band of a flag": (flagged["pi_upper"] - flagged["pi_lower"]).median()})
    return pd.DataFrame(rows)


def pairs(persistence: pd.DataFrame, authors: pd.DataFrame) -> pd.DataFrame:
    ours = persistence.assign(pair=lambda t: t["exporter"] + "-" + t["importer"])
    theirs = (authors["exporter"] + "-" + authors["importer"]).groupby(authors["theirs"]).value_counts()
    columns = {"theirs": [*theirs["under"].reindex(NAMED), theirs["under"].max(), theirs["over"].max()]}
    for (fit, definition), table in ours.groupby(["fit", "definition"], sort=False):
        text = table["years"].astype(str) + " (" + table["lower"].astype(str) + "–" + table["upper"].astype(str) + ")"
        under = text[table["kind"] == "under"].set_axis(table.loc[table["kind"] == "under", "pair"])
        columns[f"{fit}, {definition}"] = [
            *under.reindex(NAMED, fill_value="0"),
            *table.groupby("kind")["years"].max()[["under", "over"]],
        ]
    return pd.DataFrame(columns, pd.Index([*NAMED, "most years, under", "most years, over"], name="pair"))


def countries(table: pd.DataFrame) -> pd.DataFrame:
    keys = ["kind", "fit", "definition"]
    medians = (
        table.query("measure == 'centrality' and method == 'mcem'").groupby([*keys, "country"])["estimate"].median()
    )
    top = medians.groupby(keys).apply(lambda each: " ".join(each.nlargest(12).index.get_level_values("country")))
    return top.to_frame("the twelve highest median centralities")


def _convergence(folder: Path) -> dict[str, str]:
    status = pd.read_csv(folder / "status.csv")
    rows = {
        f"{method.upper()} fits that converged": f"{fits['converged'].sum()} of {len(fits)}"
        for method, fits in status[~status["failed"]].groupby("method")
    }
    if len(rows) == 1:
        return rows
    cross = pd.read_csv(folder / "crosscheck.csv")
    return rows | {
        "NUTS: divergences, largest R-hat, smallest ESS": (
            f"{status['divergences'].sum():.0f}, {status['max_r_hat'].max():.4f}, {status['min_ess'].min():.0f}"
        ),
        "cross-checks passed": f"{(cross['verdict'] == 'pass').sum()} of {len(cross)}",
        "NUTS minus MCEM, in se": _span(cross["difference"]),
        "the same, less the expected difference": _span(cross["difference"] - cross["expected"]),
    }


def diagnostics(folder: Path) -> pd.Series:
    rho = _coefficients(folder).query("method == 'mcem' and term.str.startswith('rho')")
    flagged = pd.read_csv(folder / "densities.csv").query(
        "method == 'mcem' and definition == 'fdr' and kind == 'under'"
    )
    rows = _convergence(folder) | {
        "δ, the distance from the edge": _span(1 - rho.groupby("year")["estimate"].sum(), 3),
        "zeros flagged at `fdr=0.1`, in all years": f"{flagged['flags'].sum()}",
    }
    checks = pd.read_csv(folder / "checks.csv").query("method == 'mcem'")
    for statistic, table in checks.groupby("statistic", sort=False):
        counts = table["verdict"].str.removeprefix("predicts ").value_counts()
        verdicts = ", ".join(f"{verdict} in {count}" for verdict, count in counts.items())
        rows[f"check of `{statistic}`"] = f"{verdicts} ({_span(table['predicted'] / table['observed'])})"
    return pd.Series(rows)


def _leave_one_out(fit: censar.Fit) -> np.ndarray:
    """Return each dyad's leave-one-out log score, by importance sampling over some of the fit's draws."""
    terms = log_likelihood(fit.fitted.family, fit.fitted.draws.thinned(LOO_DRAWS))
    return np.log(len(terms)) - logsumexp(-terms, axis=0)


def scores(item: tuple[Mapping[str, Path], int]) -> list[dict[str, Any]]:
    folders, year = item
    tobit, hurdle = (censar.load(folder / "fits" / f"{year}-mcem.nc") for folder in folders.values())
    gain = _leave_one_out(hurdle) - _leave_one_out(tobit)
    row = {
        "gain in leave-one-out log score": gain.sum(),
        "its standard error": gain.std() * np.sqrt(len(gain)),
        "fall in AIC": tobit.aic - hurdle.aic,
    }
    return [{"year": year, **row}]


def gains(folders: Mapping[str, Path]) -> pd.DataFrame:
    table = repeat("scores", scores, [(folders, year) for year in paper.YEARS])
    periods = np.where(table.pop("year") < THRESHOLD_DROPS, "1993–1999", "2000–2014")
    return table.groupby(periods).agg(partial(_span, digits=0)).rename_axis("the hurdle over the Tobit")


def one_year_with_countries(year: int) -> list[dict[str, Any]]:
    """Fit a year with country effects: beside reciprocity by MCEM, and beside all three network effects by EP."""
    fit = networks.model(year, country_effects=True).fit("mcem", seed=0, progress=False)
    both = networks.model(year, country_effects=True, effects=["reciprocity", "exporter", "importer"])
    fits = {"countries": fit, "both": both.fit("ep", progress=False)}
    summaries = pd.concat({name: each.summary() for name, each in fits.items()}, names=["model"]).reset_index()
    flags = [fit.forensic(definition).assign(definition=definition) for definition in ("predictive", "paper")]
    flagged = pd.concat(flags).query("flag == 'under'")
    return [{"year": year, "terms": summaries.assign(year=year), "flagged": pd.DataFrame(flagged).assign(year=year)}]


def with_countries(tobit: Path) -> None:
    years = repeat("with countries", one_year_with_countries, paper.YEARS)
    terms = pd.concat(list(years["terms"])).set_index("year")
    plain = _coefficients(tobit).query("method == 'mcem'").assign(model="the paper's", converged=True)
    columns = {}
    for name, table in pd.concat([plain, terms[terms["converged"]]]).groupby("model", sort=False):
        by_term = table[table["term"] != "Intercept"].groupby("term", sort=False)
        columns[f"{name} ({table.index.nunique()} fits): mean"] = by_term.apply(_jump)
        columns[f"{name}: years + / −"] = by_term.apply(_signs)
    publish(PAGE, "country terms", pd.DataFrame(columns).fillna("").rename(index="`{}`".format).rename_axis("term"))

    flagged = pd.concat(list(years["flagged"]))
    flagged["pair"] = flagged["exporter"] + "-" + flagged["importer"]
    counts = flagged.groupby(["pair", "definition"]).size().unstack(fill_value=0)
    leaders = counts["predictive"].drop(NAMED, errors="ignore").nlargest(NEW_PAIRS).index
    publish(PAGE, "country pairs", counts.reindex([*NAMED, *leaders], fill_value=0).T.rename_axis("years flagged"))


def main(tobit: Path, hurdle: Path) -> None:
    folders = {"Tobit": tobit, "hurdle": hurdle}
    authors = their_flags()
    publish(PAGE, "estimates", estimates(tobit))
    publish(PAGE, "overlaps", overlaps(_read(folders, "flags").merge(authors, on=DYAD)))
    publish(PAGE, "pairs", pairs(_read(folders, "persistence"), authors))
    publish(PAGE, "countries", countries(_read(folders, "countries")))
    by_family = pd.concat({family: diagnostics(folder) for family, folder in folders.items()}, axis=1)
    publish(PAGE, "diagnostics", by_family.rename_axis("over the 22 years"))
    publish(PAGE, "hurdle", hurdle_estimates(tobit, hurdle))
    publish(PAGE, "gains", gains(folders))
    publish(PAGE, "variants", variants())
    with_countries(tobit)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
