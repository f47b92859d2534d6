"""Our results beside the paper's. After ``censar replicate --out DIR``, run ``python -m reports.replication DIR``.

It also needs the authors' estimates and probabilities, in ``shared/data/paper`` beside the checkout or under
CENSAR_SHARED.
"""

import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import censar
from censar.common.errors import FitWarning
from censar.data import load_paper, paper
from reports.study import publish

PAGE = Path(__file__).with_suffix(".md")
AUTHORS = Path(os.environ.get("CENSAR_SHARED", PAGE.parents[2] / "shared")) / "data" / "paper"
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


def estimates(folder: Path) -> pd.DataFrame:
    theirs, rows = their_estimates().sort_index(), []
    for term, table in pd.read_csv(folder / "coefficients.csv").groupby("term", sort=False):
        ml, bayes = (table[table["method"] == method].set_index("year") for method in ("mcem", "nuts"))
        own = theirs.loc[term]
        own = own.assign(lower=own["estimate"] - 1.96 * own["se"], upper=own["estimate"] + 1.96 * own["se"])
        signs = [f"{(each['lower'] > 0).sum()} / {(each['upper'] < 0).sum()}" for each in (own, ml, bayes)]
        rows.append(
            {
                "term": f"`{term}`",
                "theirs": _span(own["estimate"]),
                "ours": _span(ml["estimate"]),
                "largest gap": (own["estimate"] - ml["estimate"]).abs().max(),
                "theirs minus ours, in se": _span((own["estimate"] - ml["estimate"]) / ml["se"], 1),
                **dict(zip(("years + / −: theirs", "MCEM", "NUTS"), signs, strict=True)),
            }
        )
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


def overlaps(flags: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (method, definition), table in flags.groupby(["method", "definition"]):
        row = {"method": method, "definition": definition}
        for kind in ("under", "over"):
            ours, theirs, year = table["flag"] == kind, table["theirs"] == kind, table["year"]
            jaccard = (ours & theirs).groupby(year).sum() / (ours | theirs).groupby(year).sum()
            row |= {f"{kind}: flags a year": ours.sum() / 22, f"{kind}: median Jaccard": jaccard.median()}
            row[f"{kind}: lowest"] = jaccard.min()
        ranks = [stats.spearmanr(own["pi"], own["prob"]).statistic for _, own in table.groupby("year")]
        flagged = table[table["flag"] == "under"]
        row |= {"median rank correlation": f"{np.median(ranks):.4f}"}
        rows.append(row | {"median band of a flag": (flagged["pi_upper"] - flagged["pi_lower"]).median()})
    return pd.DataFrame(rows)


def pairs(folder: Path, authors: pd.DataFrame) -> pd.DataFrame:
    ours = pd.read_csv(folder / "persistence.csv").assign(pair=lambda t: t["exporter"] + "-" + t["importer"])
    theirs = (authors["exporter"] + "-" + authors["importer"]).groupby(authors["theirs"]).value_counts()
    columns = {"theirs": [*theirs["under"].reindex(NAMED), theirs["under"].max(), theirs["over"].max()]}
    for (method, definition), table in ours.groupby(["method", "definition"]):
        text = table["years"].astype(str) + " (" + table["lower"].astype(str) + "–" + table["upper"].astype(str) + ")"
        under = text[table["kind"] == "under"].set_axis(table.loc[table["kind"] == "under", "pair"])
        columns[f"{method}, {definition}"] = [
            *under.reindex(NAMED),
            *table.groupby("kind")["years"].max()[["under", "over"]],
        ]
    return pd.DataFrame(columns, pd.Index([*NAMED, "most years, under", "most years, over"], name="pair"))


def countries(folder: Path) -> pd.DataFrame:
    table = pd.read_csv(folder / "countries.csv").query("measure == 'centrality' and method == 'mcem'")
    medians = table.groupby(["kind", "definition", "country"])["estimate"].median()
    top = medians.groupby(["kind", "definition"]).apply(lambda m: " ".join(m.nlargest(12).index.get_level_values(-1)))
    return top.to_frame("the twelve highest median centralities")


def diagnostics(folder: Path) -> pd.DataFrame:
    status, cross = pd.read_csv(folder / "status.csv"), pd.read_csv(folder / "crosscheck.csv")
    checks = pd.read_csv(folder / "checks.csv").query("method == 'nuts'")
    rho = pd.read_csv(folder / "coefficients.csv").query("method == 'mcem' and term.str.startswith('rho')")
    rows = {
        "fits that converged": f"{status['converged'].sum()} of {len(status)}",
        "NUTS: divergences, largest R-hat, smallest ESS": (
            f"{status['divergences'].sum():.0f}, {status['max_r_hat'].max():.4f}, {status['min_ess'].min():.0f}"
        ),
        "cross-checks passed": f"{(cross['verdict'] == 'pass').sum()} of {len(cross)}",
        "NUTS minus MCEM, in se": _span(cross["difference"]),
        "the same, less the expected difference": _span(cross["difference"] - cross["expected"]),
        "δ, the distance from the edge": _span(1 - rho.groupby("year")["estimate"].sum(), 3),
        "density of the network": _span(status["flows"] / (status["flows"] + status["zeros"])),
    }
    for statistic, table in checks.groupby("statistic", sort=False):
        verdicts = ", ".join(f"{verdict} in {count}" for verdict, count in table["verdict"].value_counts().items())
        rows[f"check of `{statistic}`"] = (
            f"{verdicts}; predicted over observed {_span(table['predicted'] / table['observed'])}"
        )
    return pd.Series(rows, name="over the 22 years").rename_axis("quantity").to_frame()


def main(folder: Path) -> None:
    authors = their_flags()
    publish(PAGE, "estimates", estimates(folder))
    publish(PAGE, "variants", variants())
    publish(PAGE, "overlaps", overlaps(pd.read_csv(folder / "flags.csv", low_memory=False).merge(authors, on=DYAD)))
    publish(PAGE, "pairs", pairs(folder, authors))
    publish(PAGE, "countries", countries(folder))
    publish(PAGE, "diagnostics", diagnostics(folder))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
