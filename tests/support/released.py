"""What a release offers and computes. ``tests/released`` holds what each release gave; never regenerate it."""

import inspect
import warnings
from pathlib import Path

import pandas as pd
import typer

import censar
import censar.report.page
from censar.cli import application
from tests.support.structures import EFFECTS

SAVED = Path(__file__).parents[1] / "saved" / "run-1"


def _parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name: [each.kind.name, repr(each.default)] for each in parameters if not each.name.startswith("_")}


def names():
    """Return each public name with its parameters' kinds and defaults."""
    listed = {}
    modules = {module: module.__all__ for module in (censar, censar.data, censar.report)}
    modules[censar.data.paper] = ["FILE", "FORMULA", "YEARS", "load_paper"]
    modules[censar.report.page] = ["render", "image"]
    for module, public in modules.items():
        for name in public:
            value = getattr(module, name)
            made_by_users = inspect.isfunction(value) or value in (censar.Model, censar.Prior)
            listed[f"{module.__name__}.{name}"] = _parameters(value) if made_by_users else {}
    model = demo_model()
    instances = [model, model.fit("ep", seed=1), censar.data.demo_panel(countries=12, years=1)]
    for instance in (*instances, instances[-1].panel, censar.collect(SAVED)):
        for name in dir(instance):
            member = getattr(type(instance), name, None)
            if not name.startswith("_"):
                listed[f"{type(instance).__name__}.{name}"] = _parameters(member) if inspect.isfunction(member) else {}
    return listed


def flags():
    """Return each command's arguments and flags."""
    commands = typer.main.get_command(application()).commands
    return {
        name: sorted(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        for name, command in commands.items()
    }


def demo_model(**settings):
    demo = censar.data.demo_panel(countries=24, years=1)
    return censar.Model(demo.formula, demo.panel, **settings)


def tables(fit):
    """Return the tables of one fit by name."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        of_family = {"probability impacts": fit.impacts(on="probability")}
        if set(fit.model.effects) <= set(EFFECTS):  # under a user's weights they cost thousands of factorisations
            of_family["impacts"] = fit.impacts()
        if fit.model.family == "hurdle":
            of_family["size flags"] = fit.size_flags()
        return of_family | {
            "summary": fit.summary(),
            "covariance": fit.covariance,
            "trace": fit.trace,
            "latent": fit.latent(),
            "predictive": fit.forensic(),
            "paper": fit.forensic("paper"),
            "check": fit.check(),
        }


def columns(folder):
    """Return the columns of each table of a run."""
    results = censar.collect(folder)
    tables = {name: getattr(results, name) for name in dir(results) if not name.startswith("_")}
    return {name: list(table.columns) for name, table in tables.items() if isinstance(table, pd.DataFrame)}


def condensed(table):
    """Return the first rows of each numeric column, and its sum."""
    numbers = table.select_dtypes("number")
    return {name: [*map(float, column.head(12)), float(column.sum())] for name, column in numbers.items()}


def condensed_tables(fit):
    return {name: condensed(table) for name, table in tables(fit).items()}
