"""The parts of the manual that are generated from the code. Run ``python -m reports.manual``."""

import inspect
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import censar
import censar.report.page
from censar.common.notes import Note
from censar.data.simulated import Simulation
from censar.data.weights.weights import Weights
from censar.forensics.power import Power
from censar.inference import methods
from reports.study import markdown, place

DOCS = Path(__file__).parents[1] / "docs"
MANY_PLACES = (2000, 10_000)
MODULES = {
    **{module: module.__all__ for module in (censar, censar.data, censar.report)},
    censar.data.paper: ["FORMULA", "YEARS"],
    censar.report.page: ["render", "image"],
}
CLASSES = (censar.Model, censar.Fit, censar.Panel, censar.Results, Weights, Simulation, Power, Note)
REFERENCE = """# Reference

Every public name, with the first paragraph of its docstring; `help()` gives the rest, with an example. These, and the
command's flags, keep working in every later release. `python -m reports.manual` writes this page.
"""


def _places(count: int) -> censar.Model:
    """Return a model of places on a ring, all but a tenth of them censored."""
    units = np.arange(count)
    ring = censar.read_weights(pd.DataFrame({"from": units, "to": np.roll(units, 1)}))
    table = pd.DataFrame({"id": units, "value": np.where(units % 10, 0, 1 + units)})
    return censar.Model("value ~ 1", table, unit="id", weights={"ring": ring})


def _examples() -> dict[str, censar.Model]:
    demo = censar.data.demo_panel(countries=20, years=1)
    frame = demo.panel.frame()
    incomplete = censar.read_flows(frame.iloc[:-5], absent="impossible")
    heavy_tails = {"log(distance)": censar.Prior("StudentT", nu=3, mu=0, sigma=1)}
    return {
        "a complete network": censar.Model(demo.formula, frame),
        "an incomplete or bipartite network": censar.Model(demo.formula, incomplete),
        **{f"a user's weights, {count:,} mostly censored rows": _places(count) for count in MANY_PLACES},
        "limits by row, or from above": censar.Model(demo.formula, frame, upper=frame["value"].quantile(0.95)),
        "country effects": censar.Model(demo.formula + " + (1 | exporter)", frame),
        "a probit": censar.Model(demo.formula, frame, family="probit"),
        "a hurdle": censar.Model(demo.formula, frame, family="hurdle"),
        "hidden flows": censar.Model(demo.formula, frame, hidden=True),
        "a slope's prior that is not normal": censar.Model(demo.formula, frame, priors=heavy_tails),
    }


def what_fits_what() -> pd.DataFrame:
    """Ask each estimator about an example of each kind of model, and list the kinds that some cannot fit."""
    rows = []
    for kind, model in _examples().items():
        row = {"model": kind}
        for method in methods.names():
            refusal = methods.refusal(method, model.specification.problems)
            unused = model.specification.chosen_priors and not methods.is_bayesian(method)
            row[f"`{method}`"] = "no" if refusal else "uses no prior" if unused else "yes"
        if "no" in row.values():
            rows.append(row)
    return pd.DataFrame(rows)


def options() -> pd.DataFrame:
    """List each option once, with each method's default."""
    rows: dict[str, dict[str, str]] = {}
    for method in methods.names():
        for name, field in methods.option_fields(method).items():
            row = rows.setdefault(name, {"option": f"`{name}`", "meaning": field.metadata["help"]})
            row[f"`{method}`"] = f"`{field.default!r}`"
    return pd.DataFrame(rows.values()).fillna("")


def _entry(name: str, value: Any) -> str:
    """Return a list item with a function's parameters and defaults, but not its types."""
    call = ""
    if inspect.isfunction(value) or value in (censar.Model, censar.Prior):
        parameters = [each for each in inspect.signature(value).parameters.values() if each.name != "self"]
        call = str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))
    is_constant = isinstance(value, str | tuple | range)
    summary = "" if is_constant else " ".join((inspect.getdoc(value) or "").split("\n\n")[0].split())
    return f"- `{name}{call}`" + (f"  \n  {re.sub('``', '`', summary)}" if summary else "")


def _members(kind: type) -> list[str]:
    """List the attributes that a class's docstring names, and then its public methods and properties.

    `Model`, `Fit` and `Results` have no others. Elsewhere a public method is one that documents what it returns.
    """
    section = re.search(r"^Attributes\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(kind) or "", re.MULTILINE | re.DOTALL)
    names = ", ".join(re.findall(r"^\w[\w, ]*\w", section[1], re.MULTILINE)).split(", ") if section else []
    entries = ["- Attributes: " + ", ".join(f"`{name}`" for name in names)] if names else []
    for name, value in vars(kind).items():
        is_public = kind in (censar.Model, censar.Fit, censar.Results) or "\nReturns\n" in (inspect.getdoc(value) or "")
        if is_public and not name.startswith("_") and name not in names:
            entries.append(_entry(name, value))
    return entries


def reference() -> str:
    sections = [REFERENCE]
    for module, names in MODULES.items():
        values = {name: getattr(module, name) for name in names}
        entries = [_entry(name, value) for name, value in values.items() if not inspect.ismodule(value)]
        sections.append(f"## {module.__name__}\n\n" + "\n".join(entries) + "\n")
    sections += [f"## {kind.__name__}\n\n" + "\n".join(_members(kind)) + "\n" for kind in CLASSES]
    return "\n".join(sections)


def pages() -> dict[Path, str]:
    """Return what each page should hold."""
    text = (DOCS / "methods.md").read_text("utf-8")
    text = place(text, "fits", markdown(what_fits_what()))
    return {DOCS / "methods.md": place(text, "options", markdown(options())), DOCS / "reference.md": reference()}


if __name__ == "__main__":
    for path, content in pages().items():
        path.write_text(content, "utf-8")
