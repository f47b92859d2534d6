"""The paper's simulation study: DGP1 and DGP2, 100 runs each. Run ``python -m reports.simulation``."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import censar
from reports.study import COLOURS, model_of, publish, rates, repeat, save, with_error

HERE, RUNS = Path(__file__).parent, 100
DESIGNS = {"DGP1": censar.data.dgp1, "DGP2": censar.data.dgp2}
RHO = ["rho_reciprocity", "rho_exporter", "rho_importer"]


def one_run(item: tuple[str, int]) -> list[dict[str, Any]]:
    design, seed = item
    data = DESIGNS[design](seed)
    fit = model_of(data).fit("mcem", seed=seed, progress=False)
    errors, latent = fit.summary()["estimate"] - data.parameters, fit.latent()
    zero = ~latent["reported"]
    row = {"design": design, "converged": fit.converged, **errors}
    row |= {"true": data.truth["latent"][zero].to_numpy(), "expected": latent["expected"][zero].to_numpy()}
    return [row | {"definition": d, **rates(fit.forensic(d), data.truth["hidden"])} for d in ("paper", "predictive")]


def draw(paper: pd.DataFrame) -> Figure:
    first, second = (paper[paper["design"] == design] for design in DESIGNS)
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    latent, errors, flags = figure.subplots(1, 3)
    latent.hexbin(
        np.concatenate(first["true"].tolist()),
        np.concatenate(first["expected"].tolist()),
        gridsize=45,
        cmap="Blues",
        bins="log",
    )
    latent.axline((30, 30), slope=1, color="black", linestyle="--", linewidth=0.8)
    latent.set(title="DGP1: censored values", xlabel="True", ylabel="Expected under the fit")
    style = {"medianprops": {"color": COLOURS[1]}}
    errors.boxplot(first[RHO], tick_labels=[name[4:] for name in RHO], **style)
    errors.axhline(0, color="grey", linewidth=0.8)
    errors.set(title="DGP1: error of ρ", ylabel="Estimate minus truth")
    columns = {
        "FPR\nDGP1": first["fpr"],
        **{f"{name.upper()}\nDGP2": second[name] for name in ("fpr", "tpr", "fdr")},
    }
    flags.boxplot(list(columns.values()), tick_labels=list(columns), **style)
    flags.set(title="Flags by the paper's definition", ylim=(-0.03, 1.03))
    return figure


def main() -> None:
    runs = repeat("simulation", one_run, [(design, seed) for design in DESIGNS for seed in range(RUNS)])
    paper = runs[runs["definition"] == "paper"]
    errors = paper.groupby("design").agg(
        converged=("converged", "sum"), **{t: (t, with_error) for t in [*RHO, "sigma"]}
    )
    publish(HERE / "README.md", "errors", errors)
    medians = {f"median {name.upper()}": (name, "median") for name in ("fpr", "tpr", "fdr")}
    publish(
        HERE / "README.md",
        "flags",
        runs.groupby(["design", "definition"]).agg(**medians, **{"lowest TPR": ("tpr", "min")}),
    )
    save(draw(paper), HERE / "simulation.png")


if __name__ == "__main__":
    main()
