"""Pin a release: with that release installed, run ``python -m tests.support.pin COMMIT FORMAT``.

It writes run folders to ``tests/saved/run-FORMAT``, and the interface and the tables to ``tests/released/COMMIT``.
"""

import gzip
import json
import sys
import warnings
from dataclasses import replace
from itertools import product

import numpy as np

import censar
from tests.support import released
from tests.support.models import FORMULA, example_input, read_example
from tests.support.released import condensed_tables
from tests.support.structures import KINDS

SAVED = released.SAVED.parent
OTHER_SEEDS = range(100, 106)
METHODS = (("mcem", "gibbs"), ("ep", "nuts"), ("ep", "gibbs"))  # the runs take turns
SHORT_CHAINS = {"draws": 50, "chains": 2}


def write_runs(folder):
    common = {"seed": 1, "jobs": 1, "report": False, "progress": False, "options": SHORT_CHAINS}
    for turn, (family, kind) in enumerate(product(("tobit", "probit", "hurdle"), KINDS)):
        table, settings, _ = example_input(kind, family, n=16 if kind == "bipartite" else 11)
        out = folder / f"{family}-{kind}"
        censar.fit_panel(FORMULA, read_example(table), methods=METHODS[turn % 3], out=out, **common, **settings)

    demo = censar.data.demo_panel(countries=14, years=2)
    rng = np.random.default_rng(0)
    mirror = demo.panel.frame(2024)[["exporter", "importer"]].assign(year=2024)
    mirror["value"] = rng.lognormal(size=len(mirror)) * (rng.random(len(mirror)) < 0.3)
    formula = "value ~ log(distance)"
    censar.fit_panel(formula, demo.panel, methods=METHODS[0], out=folder / "evidence", evidence=mirror, **common)
    censar.fit_panel(formula, demo.panel, years=[2024], methods="gibbs", out=folder / "hidden", hidden=True, **common)
    for table in folder.rglob("*.csv"):
        table.unlink()


def with_errors(fit):
    """Return each column's values, and their Monte Carlo errors, from other seeds for what follows the fit."""
    others = [condensed_tables(censar.Fit(fit.model, replace(fit.fitted, seed=seed))) for seed in OTHER_SEEDS]
    return {
        name: {
            column: {
                "values": [float(f"{each:.9g}") for each in values],
                "errors": [float(f"{each:.2g}") for each in np.std([other[name][column] for other in others], axis=0)],
            }
            for column, values in table.items()
        }
        for name, table in condensed_tables(fit).items()
    }


def is_bayesian(path):
    return path.stem.endswith(("gibbs", "nuts")), path.name


def main(commit, version):
    warnings.simplefilter("ignore")
    runs = SAVED / f"run-{version}"
    record = SAVED.parent / "released" / commit
    record.mkdir()
    runs.mkdir()
    write_runs(runs)
    write_interface(runs, record)
    write_tables(runs, record)


def write_interface(runs, record):
    columns = {name: released.columns(runs / name) for name in ("hurdle-complete", "probit-bipartite", "evidence")}
    for name, content in (("names", released.names()), ("flags", released.flags()), ("columns", columns)):
        (record / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n", "utf-8")


def write_tables(runs, record):
    """Record the tables of the fits of version 1, and of one fit of each run. Maxima and posteriors take turns."""
    by_run = [sorted(run.rglob("*.nc"), key=is_bayesian) for run in sorted(runs.iterdir())]
    files = [*sorted(released.SAVED.rglob("*.nc")), *(fits[-(turn % 2)] for turn, fits in enumerate(by_run))]
    tables = {path.relative_to(SAVED).as_posix(): with_errors(censar.load(path)) for path in files}
    (record / "tables.json.gz").write_bytes(gzip.compress(json.dumps(tables).encode(), mtime=0))


if __name__ == "__main__":
    main(*sys.argv[1:])
