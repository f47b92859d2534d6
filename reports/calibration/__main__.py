"""Are the intervals calibrated? Run ``python -m reports.calibration``."""

from pathlib import Path

import pandas as pd

from reports.calibration import coverage, ranks
from reports.study import publish, repeat, save, with_error

HERE = Path(__file__).parent
PAGE = HERE / "README.md"


def main() -> None:
    items = [(case, seed) for case in ranks.CASES for seed in range(ranks.RUNS)]
    first = repeat("ranks", ranks.one_run, items)
    more = repeat("more ranks", ranks.one_run, [(ranks.EXTENDED, seed) for seed in range(ranks.RUNS, ranks.MORE_RUNS)])
    extended = pd.concat([first[first["case"] == ranks.EXTENDED], more]).assign(case=f"{ranks.EXTENDED}, extended")
    verdicts, figure = ranks.judge(pd.concat([first, extended]))
    publish(PAGE, "ranks", verdicts)
    save(figure, HERE / "ranks.png")

    items = [(design, seed) for design, runs in coverage.DESIGNS.items() for seed in range(runs)]
    runs = repeat("coverage", coverage.one_run, items)
    publish(PAGE, "methods", coverage.by_method(runs))
    for name, design, slope in zip(("dgp1", "real"), coverage.DESIGNS, ("x5", "log(gdp_exporter)"), strict=True):
        publish(PAGE, name, coverage.by_term(runs, design, [*ranks.RHO, slope, "sigma"]))
    errors = runs.groupby(["design", "term", "method"], sort=False).agg(
        bias=("error", "mean"), rmse=("error", lambda e: (e**2).mean() ** 0.5), coverage=("covered", "mean")
    )
    errors.to_csv(HERE / "terms.csv", float_format="%.4g")

    runs = repeat("edge", coverage.reweighted, range(coverage.DESIGNS["like the real data"]))
    publish(PAGE, "edge", runs.groupby(["term", "prior of ρ"], sort=False).agg(with_error))


if __name__ == "__main__":
    main()
