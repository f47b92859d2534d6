"""Filling the page's template."""

from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from censar.common.display import CAUTION
from censar.common.notes import as_notes, by_level
from censar.common.phrases import listed, period
from censar.report import formatting, glossary
from censar.report.contract import Block, Explorer, Folded, Plot, declared_sections
from censar.report.html.flag_table import flag_data
from censar.report.selection import years_of
from censar.runs.results import Results

# The keys of `Results.about` that the page lists, under their own names or under these.
SETTINGS = ("formula", "family", "weights", "transform", "threshold", "priors", "seed")
SETTING_NAMES = {
    "size": "formula of the sizes",
    "effects": "network effects",
    "rows": "kind of row",
    "unit": "labels of places",
    "upper": "upper limit",
    "hidden": "hidden-flow model",
    "prior_on": "prior on",
    "level": "level of intervals",
    "fdr": "false discovery rate",
    "evidence": "second source",
    "robust": "robust errors",
}


class Picture(NamedTuple):
    """A figure's heading, and its files by suffix."""

    description: str
    files: dict[str, bytes]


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


def _entry(name: str, value: Any) -> str:
    return f"{name} ({_setting(value)})" if isinstance(value, dict) else f"{name} = {_setting(value)}"


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(_entry(name, each) for name, each in value.items() if each is not None) or "defaults"
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(value)


def _about(results: Results) -> dict[str, dict[str, str]]:
    about = results.about
    settings = {SETTING_NAMES.get(name, name): about[name] for name in (*SETTINGS, *SETTING_NAMES)}
    if about["threshold"] is None and glossary.family(results).uses_threshold:
        settings["threshold"] = "each year's smallest positive flow"
    groups = {
        "Settings": settings | about["methods"],
        "Inputs (SHA-256)": about["inputs"],
        "Versions": about["versions"],
    }
    return {
        title: {
            formatting.plain(name): formatting.prose(_setting(value))
            for name, value in group.items()
            if value not in (None, {})
        }
        for title, group in groups.items()
        if group
    }


def _scope(results: Results) -> str:
    """Return the run in a line: "100–130 countries · 1993–2014 · fitted by a and b"."""
    status = results.status
    parts = [
        period(status["year"]),
        glossary.country_effects(results),
        f"fitted by {listed(status['method'].unique())}",
    ]
    counted = glossary.kind_of_row(results).nouns.members
    if counted in status:
        extremes = status[counted].agg(["min", "max"]).astype(int).unique()
        parts.insert(0, f"{'–'.join(map(formatting.whole, extremes))} {counted}")
    return " · ".join(filter(None, parts))


def document(
    results: Results, content: dict[str, list[Block]], pictures: dict[str, Picture], undrawn: dict[str, str]
) -> str:
    """Return the page, with the pictures in it."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"base64": _base64, "number": formatting.number}
    environment.tests["instance_of"] = isinstance
    environment.globals |= {"Plot": Plot, "Explorer": Explorer, "Folded": Folded}
    sections = declared_sections()
    findings = [
        (section.name if section.name in content else "", finding)
        for section in sorted(sections, key=lambda section: not section.findings_first)
        for finding in section.findings(results)
    ]
    style = _asset("report.css")
    script = _asset("report.js")
    return environment.from_string(_asset("report.html")).render(
        policy=_security_policy(style, script),
        style=Markup(style),
        script=Markup(script),
        title=glossary.family(results).words.title,
        formula=formatting.prose(results.about["formula"]),
        scope=_scope(results),
        places=glossary.terms_for_places(results),
        kind=glossary.kind_of_row(results),
        caution=CAUTION if glossary.has_flags(results) else "",
        findings=findings,
        pictures=pictures,
        undrawn=undrawn,
        sections=[(section, content[section.name]) for section in sections if section.name in content],
        flags=flag_data(results) if "flags" in content else None,
        persists=len(years_of(results.densities)) > 1,
        notes=list(map(glossary.with_level, by_level(as_notes(results.about["notes"], "information")))),
        countries=[glossary.country(results, label) for label in results.about["names"]],
        about=_about(results),
    )
