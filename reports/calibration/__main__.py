"""Are the intervals calibrated? Run ``python -m reports.calibration [coverage] [ranks]``."""

import sys
from pathlib import Path

import pandas as pd

from reports.calibration import coverage, ranks
from reports.study import publish, repeat, save

HERE = Path(__file__).parent
PAGE = HERE / "README.md"
RHO = ["rho_reciprocity", "rho_exporter", "rho_importer"]


def measure_coverage() -> None:
    parts = []
    for design, count in coverage.RUNS.items():
        parts.append(repeat(f"coverage, {design}", coverage.one_run, [(design, seed) for seed in range(count)]))
    runs = pd.concat(parts)
    publish(PAGE, "methods", coverage.by_method(runs))
    publish(PAGE, "dgp1", coverage.by_term(runs, "DGP1", ["rho_importer", "x5", "sigma"]))
    publish(PAGE, "real", coverage.by_term(runs, coverage.REAL, RHO))
    errors = runs.groupby(["design", "term", "method"], sort=False).agg(
        bias=("error", "mean"), rmse=("error", lambda each: (each**2).mean() ** 0.5), coverage=("covered", "mean")
    )
    errors.to_csv(HERE / "terms.csv", float_format="%.4g")


def measure_ranks() -> None:
    parts = []
    for name, case in ranks.CASES.items():
        parts.append(repeat(f"ranks, {name}", ranks.one_run, [(name, seed) for seed in range(case.runs)]))
    verdicts, figure = ranks.judge(pd.concat(parts))
    publish(PAGE, "ranks", verdicts)
    save(figure, HERE / "ranks.png")


if __name__ == "__main__":
    parts = {"coverage": measure_coverage, "ranks": measure_ranks}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
