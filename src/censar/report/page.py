"""The report of a run: its figures as files, and one self-contained page."""

from base64 import b64encode
from collections.abc import Callable
from hashlib import sha256
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from censar.common.caution import CAUTION
from censar.common.errors import check_count
from censar.report import _tables as tables
from censar.report import _words as words
from censar.report._choice import NothingToShow, years_of
from censar.report._findings import findings
from censar.report._flag_table import flag_data
from censar.report._gallery import Picture, image, pictures
from censar.runs.results import Results

__all__ = ["image", "render"]

TOP = 10


def _asset(name: str) -> str:
    return files("censar.report").joinpath(name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"


def _optional(make: Callable[..., tables.Table], *arguments: Any) -> list[tables.Table]:
    try:
        table = make(*arguments)
    except NothingToShow:
        return []
    return [table] if table.rows else []


def _tables(results: Results) -> dict[str, list[tables.Table]]:
    years = years_of(results.coefficients) if len(results.coefficients) else []
    return {
        "status": [tables.status(results)],
        "paths": [tables.paths(results)] if len(years) > 1 else [],
        "estimates": [tables.estimates(results, year, intervals=True) for year in years],
        "impacts": _optional(tables.impacts, results),
        "persistent": [t for kind in words.KINDS for t in _optional(tables.persistent, results, kind, TOP)],
        "flags": [t for kind in words.KINDS for t in _optional(tables.flags, results, kind, TOP)],
        "hidden": _optional(tables.hidden, results) + _optional(tables.likely_hidden, results, TOP),
    }


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} = {_setting(v)}" for name, v in value.items() if v is not None) or "defaults"
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    return "no" if value is False else "yes" if value is True else str(value)


def _about(about: dict[str, Any]) -> dict[str, dict[str, str]]:
    names = {"effects": "network effects", "hidden": "hidden flows", "level": "level of intervals"}
    apart = {"notes", "methods", "inputs", "versions", "estimators", "limits", *(() if about["hidden"] else ("fdr",))}
    settings = {names.get(name, name): value for name, value in about.items() if name not in apart}
    settings["threshold"] = about["threshold"] or "each year's smallest positive flow"
    groups = {"Settings": settings | about["methods"], "Inputs (SHA-256)": about["inputs"]}
    return {
        title: {words.plain(name): words.prose(_setting(value)) for name, value in group.items()}
        for title, group in (groups | {"Versions": about["versions"]}).items()
        if group
    }


def _page(results: Results, drawn: dict[str, Picture]) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"base64": lambda data: b64encode(data).decode(), "number": words.number}
    style, script, status = _asset("report.css"), _asset("report.js"), results.status
    sizes = sorted(set(status["countries"].dropna().astype(int))) if "countries" in status else []
    scope = [
        f"{'–'.join(map(str, sorted({sizes[0], sizes[-1]})))} countries" if sizes else "",
        words.years(status["year"]),
        f"fitted by {words.listed(status['method'].unique())}",
    ]
    return environment.from_string(_asset("report.html")).render(
        policy=f"default-src 'none'; img-src data:; style-src {_digest(style)}; script-src {_digest(script)}; "
        "base-uri 'none'; form-action 'none'",
        style=Markup(style),
        script=Markup(script),
        formula=words.prose(results.about["formula"]),
        scope=" · ".join(filter(None, scope)),
        caution=CAUTION,
        findings=findings(results),
        pictures=drawn,
        tables=_tables(results),
        flags=flag_data(results) if len(results.flags) else None,
        persists=len(results.densities) and len(years_of(results.densities)) > 1,
        fdr=words.level(results.about["fdr"]),
        troubled=[
            (words.fits(own), words.prose(problem))
            for problem, own in status[~status["converged"]].groupby("problems", sort=False)
        ],
        notes=list(map(words.prose, results.about["notes"])),
        about=_about(results.about),
    )


def render(results: Results, jobs: int = 1) -> dict[str, bytes]:
    """Return ``report.html`` and each figure that applies as ``figures/NAME.png`` and ``.pdf``, by path.

    The same results give the same bytes, whatever the number of ``jobs``, the processes that draw.

    Examples
    --------
    >>> import censar
    >>> from censar.report.page import render
    >>> demo = censar.data.demo_panel(countries=20, years=1)
    >>> files = render(censar.fit_panel(demo.formula, demo.panel, methods="ep", progress=False))
    >>> "report.html" in files, "figures/flags.pdf" in files
    (True, True)
    """
    check_count("jobs", jobs)
    drawn = pictures(results, jobs)
    figures = {
        f"figures/{name}.{suffix}": content
        for name, picture in drawn.items()
        for suffix, content in picture.files.items()
    }
    return {"report.html": _page(results, drawn).encode(), **figures}
