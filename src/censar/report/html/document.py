"""Filling the page's template."""

from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from censar.common.caution import CAUTION
from censar.common.phrases import listed, period
from censar.report import formatting, glossary, tables
from censar.report.figures.drawing import Drawn
from censar.report.findings import findings
from censar.report.html.flag_table import flag_data
from censar.report.selection import years_of
from censar.report.tables import PageTable, optional
from censar.runs.results import Results

IMPACT_SCALES = ("response", "probability", "latent")  # in the order of the page
TOP = 10
SETTING_NAMES = {
    "effects": "network effects",
    "unit": "labels of places",
    "upper": "upper limit",
    "hidden": "hidden-flow model",
    "level": "level of intervals",
    "fdr": "false discovery rate",
    "evidence": "second source",
    "prior_on": "prior on",
    "size": "formula of the sizes",
}
NOT_SETTINGS = (
    "notes",
    "names",
    "methods",
    "inputs",
    "versions",
    "estimators",
    "limits",
    "family_traits",
    "family_words",
)


def _asset(name: str) -> str:
    return files("censar.report.html").joinpath(name).read_text(encoding="utf-8")


def _base64(content: bytes) -> str:
    return b64encode(content).decode()


def _security_policy(style: str, script: str) -> str:
    """Allow this style, this script and embedded images, and nothing else."""
    style_hash, script_hash = (_base64(sha256(text.encode()).digest()) for text in (style, script))
    return (
        f"default-src 'none'; img-src data:; style-src 'sha256-{style_hash}'; script-src 'sha256-{script_hash}'; "
        "base-uri 'none'; form-action 'none'"
    )


def _tables(results: Results) -> dict[str, list[PageTable]]:
    years = years_of(results.coefficients)
    validated = years_of(results.validation)
    return {
        "hidden": optional(tables.likely_hidden_zeros, results, TOP) + optional(tables.hidden_flows, results),
        "validation": [tables.validation(results, year) for year in validated],
        "evidence": optional(tables.recall_by_size, results) + optional(tables.unreported, results, TOP),
        "flags": [table for kind in glossary.KINDS for table in optional(tables.flags, results, kind, TOP)],
        "persistent": [table for kind in glossary.KINDS for table in optional(tables.persistent, results, kind, TOP)],
        "paths": [tables.paths(results)] if len(years) > 1 else [],
        "estimates": [tables.estimates(results, year, intervals=True) for year in years],
        "size_flags": optional(tables.size_flags, results, TOP),
        "impacts": [table for on in IMPACT_SCALES for table in optional(tables.impacts, results, on)],
        "crosscheck": optional(tables.crosscheck, results),
        "status": [tables.status(results)],
    }


def _entry(name: str, value: Any) -> str:
    return f"{name} ({_setting(value)})" if isinstance(value, dict) else f"{name} = {_setting(value)}"


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(_entry(name, each) for name, each in value.items() if each is not None) or "defaults"
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else str(value)


def _about(about: dict[str, Any]) -> dict[str, dict[str, str]]:
    settings = {SETTING_NAMES.get(name, name): value for name, value in about.items() if name not in NOT_SETTINGS}
    settings["weights"] = about["weights"] or None
    if about["threshold"] is None and about["family_traits"]["uses_threshold"]:
        settings["threshold"] = "each year's smallest positive flow"
    groups = {
        "Settings": settings | about["methods"],
        "Inputs (SHA-256)": about["inputs"],
        "Versions": about["versions"],
    }
    return {
        title: {formatting.plain(name): formatting.prose(_setting(value)) for name, value in group.items()}
        for title, group in groups.items()
        if group
    }


def _scope(results: Results) -> str:
    """Return the run in a line: "100–130 countries · 1993–2014 · fitted by a and b"."""
    status = results.status
    parts = [period(status["year"]), f"fitted by {listed(status['method'].unique())}"]
    counted = "places" if glossary.of_places(results) else "countries"
    if counted in status:
        extremes = status[counted].agg(["min", "max"]).astype(int).unique()
        parts.insert(0, f"{'–'.join(map(formatting.whole, extremes))} {counted}")
    return " · ".join(filter(None, parts))


def _problems(results: Results) -> list[str]:
    troubled = results.status[~results.status["converged"]]
    groups = troubled.groupby("problems", sort=False)
    return [f"{glossary.fits(fits)}: {formatting.prose(problem)}" for problem, fits in groups]


def document(results: Results, drawn: Drawn) -> str:
    """Return the page, with the pictures in it."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"base64": _base64, "number": formatting.number}
    style = _asset("report.css")
    script = _asset("report.js")
    return environment.from_string(_asset("report.html")).render(
        policy=_security_policy(style, script),
        style=Markup(style),
        script=Markup(script),
        title=results.about["family_words"]["title"],
        words=results.about["family_words"],
        traits=results.about["family_traits"],
        family=results.about["family"],
        formula=formatting.prose(results.about["formula"]),
        scope=_scope(results),
        places=glossary.terms_for_places(results),
        row=glossary.row(results),
        upper=results.about["upper"],
        caution=CAUTION,
        findings=findings(results),
        pictures=drawn.pictures,
        undrawn=drawn.undrawn,
        tables=_tables(results),
        flags=flag_data(results) if len(results.flags) else None,
        persists=len(years_of(results.densities)) > 1,
        checked=len(results.checks) > 0,
        has_flows=len(results.flows) > 0,
        fdr=formatting.level(results.about["fdr"]),
        hidden_model=bool(results.about["hidden"]),
        methods=list(results.status["method"].unique()),
        problems=_problems(results),
        notes=list(map(formatting.prose, results.about["notes"])),
        countries=[glossary.country(results, label) for label in results.about["names"]],
        about=_about(results.about),
    )
