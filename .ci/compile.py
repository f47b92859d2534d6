"""Fill numba's cache, by one small fit of each kind that compiles code."""

import warnings

import censar

warnings.simplefilter("ignore", censar.FitWarning)
demo = censar.data.demo_panel(countries=20, years=1)
methods = ["mcem", "gibbs", "nuts"]
censar.fit_panel(demo.formula, demo.panel, methods=methods, jobs=1, options={"draws": 20})
