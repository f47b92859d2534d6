"""The work of release 12aa82b's `censar demo`, by the public interface: ``python -m reports.benchmark.demo FOLDER``."""

import sys

import censar

if __name__ == "__main__":
    data = censar.data.demo_panel()
    censar.fit_panel(data.formula, data.panel, methods=["mcem", "nuts"], out=sys.argv[1])
    censar.fit_panel(data.formula, data.panel, methods=["gibbs"], hidden="exporter", years=data.panel.years[-1:])
