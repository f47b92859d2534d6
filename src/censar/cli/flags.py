"""Every flag, declared once. Those of `read_flows`, `Model` and the estimators follow from the library's."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import Field
from pkgutil import iter_modules
from typing import Annotated, Any, NamedTuple, get_args

import typer
from typer.core import TyperCommand

from censar.cli import parsing
from censar.cli.spelling import flag
from censar.data.design.model_options import MODEL, MODEL_FLAGS
from censar.data.reading.options import DECLARED, READING, SELECTION, TABLES, ZEROS, Declaration, Form
from censar.inference import estimators

Command = Callable[..., Any]

COMMON = "Common options"
RUN = "The run"
WEIGHTS = "Your own weights"
METHODS = "Options of the methods"
HEADINGS = ("Arguments", COMMON, MODEL, RUN, TABLES, SELECTION, ZEROS, READING, WEIGHTS, METHODS)  # in the help's order
COMMON_FLAGS = ("formula", "out", "nodes", "pairs", "years", "family", "robust", "evidence", "fdr", "methods")


class Flag(NamedTuple):
    """How an argument is typed. ``type`` is that of the text, as typer takes it, and ``parse`` makes the argument."""

    help: str = ""
    metavar: str | None = None
    type: Any = str
    parse: Callable[[Any], Any] = lambda typed: typed
    heading: str = RUN
    spelled: str | None = None  # if it does not follow from the argument's name
    is_required: bool = False


_FORMS = {
    Form.TABLE: Flag("CSV, TSV, Excel, Parquet or Stata.", "FLOWS", list[str], is_required=True),
    Form.TABLES: Flag("NAME=FILE names a matrix or a wide table. Repeatable.", "FILE", list[str], parsing.parse_tables),
    Form.SWITCH: Flag(type=bool),
    Form.TEXT: Flag(metavar="NAME"),
    Form.NUMBER: Flag(metavar="X", type=float),
    Form.COUNT: Flag(metavar="N", type=int),
    Form.NAMES: Flag(metavar="NAME", type=list[str]),
    Form.LIST: Flag(metavar="LIST", type=list[str], parse=parsing.split_items),
    Form.LABELS: Flag("Write USA,DEU, or @FILE with one a line.", "LIST", list[str], parsing.parse_labels),
    Form.SWITCH_OR_LIST: Flag(type=bool),
    Form.CONDITIONS: Flag("Repeatable.", "COLUMN=LIST", list[str]),
    Form.RENAMES: Flag("Repeatable.", "OLD=NEW", list[str], parsing.parse_renames),
    Form.LIST_OR_NONE: Flag(parse=parsing.list_or_none),
    Form.LIMIT: Flag(parse=parsing.number_or_name),
}


def _of_library(declared: Declaration) -> Flag:
    form = _FORMS[declared.form]
    metavar = declared.metavar or "|".join(declared.choices) or form.metavar
    return form._replace(help=f"{declared.help} {form.help}".strip(), metavar=metavar, heading=declared.heading)


INPUT_FLAGS = {
    "formula": Flag(
        "The model, such as 'value ~ log(distance) + (1 | exporter) + (1 | importer)'. It is run as Python code.",
        "FORMULA",
        is_required=True,
    ),
    **{name: _of_library(declared) for name, declared in (MODEL_FLAGS | DECLARED).items()},
    "complete_in": Flag(
        "Keep, in each year, a large set of countries among which no flow and none of these covariates is lacking.",
        "COLUMNS",
        list[str],
        parsing.split_items,
        SELECTION,
    ),
    "years": Flag("The years to use, such as 1995,2000-2002. Default: all.", "YEARS", parse=parsing.parse_years),
    "build": Flag(
        "Build a covariate: 'past = lag(window=5)', 'gap = difference(polity)', or 'arms = sum(tiv, window=5, "
        "current=true)'; also mean, any, log_sum, mean_log and history. Repeatable.",
        "NAME=HOW",
        list[str],
        heading=TABLES,
    ),
    "weights": Flag(
        "Add the term rho_NAME. FILE lists from, to and weight, or is a square, a GAL or a GWT file. Repeatable.",
        "NAME=FILE",
        list[str],
        parsing.parse_weights,
        WEIGHTS,
    ),
    "over": Flag(
        "The end of a pair that weights between countries link: exporter, importer or both. Repeatable.",
        "[NAME=]END",
        list[str],
        parsing.parse_ends,
        WEIGHTS,
    ),
    "standardise": Flag(
        "Divide each row of the weights by its sum, or take them as they are. Needed unless rows sum to 1.",
        type=bool,
        heading=WEIGHTS,
        spelled="--standardise/--no-standardise",
    ),
    "standardise_only": Flag(
        "Standardise the named weights, and take the others as they are.",
        "NAMES",
        list[str],
        parsing.split_items,
        WEIGHTS,
    ),
}
RUN_FLAGS = {
    "robust": Flag(
        "Add standard errors that hold when pairs that share a country are dependent, and judge terms by them.",
        type=bool,
        spelled="--robust/--no-robust",
    ),
    "evidence": Flag(
        "A second source, such as the importers' reports. It checks the flags, and tells who omits flows, how many "
        "are missing and where. No fit sees it.",
        "COLUMN|FILE",
    ),
    "fdr": Flag("The false discovery rate: the share of flags that may be false. Default: 0.1.", "SHARE", float),
    "methods": Flag(
        f"How to fit: one or more of {', '.join(module.name for module in iter_modules(estimators.__path__))}, with "
        "commas. Two are checked against each other. Default: mcem,nuts, or gibbs with --hidden.",
        "METHODS",
        parse=lambda typed: [name.strip().lower() for name in typed.split(",")],
    ),
    "hidden": Flag("Fit a Tobit in which some flows are hidden, at one rate for all.", type=bool, heading=MODEL),
    "hidden_by_exporter": Flag("Fit a Tobit with a rate of hiding for each exporter.", type=bool, heading=MODEL),
    "priors": Flag(
        "Replace one term's prior, as in 'sigma=HalfNormal(sigma=5)'. Repeatable.",
        "TERM=PRIOR",
        list[str],
        parsing.parse_priors,
        MODEL,
    ),
    "prior_on": Flag(
        "Put the intercept's default prior on the network's mean level (the default), or on the intercept itself.",
        "level|intercept",
        heading=MODEL,
    ),
    "seed": Flag("The seed, which fixes every number. Default: 0.", "N", int),
    "jobs": Flag("The number of cores to use. Default: all.", "N", int),
    "scheduler": Flag("Fit on the Dask cluster with this scheduler.", "ADDRESS"),
    "level": Flag("The level of every interval. Default: 0.95.", "SHARE", float),
    "by": Flag("Give the impacts of each term (the default), or of each variable.", "term|variable"),
    "on": Flag("Also give the impacts on the chance of a flow, or on the expected flow.", "probability|response"),
    "report": Flag("Draw the figures and report.html (the default).", type=bool, spelled="--report/--no-report"),
}


def method_flags() -> dict[str, Flag]:
    """Return a flag for each option that some estimator has. This imports the estimators, which is slow."""
    from censar.inference import methods

    options: dict[str, dict[str, Field[Any]]] = {}
    for method in methods.names():
        for name, field in methods.option_fields(method).items():
            if field.metadata["recorded"]:
                options.setdefault(name, {})[method] = field
    flags = {}
    for name, fields in options.items():
        first, *_ = fields.values()
        kind, *_ = get_args(first.type) or [first.type]
        defaults = [method if each.default is None else f"{method} ({each.default})" for method, each in fields.items()]
        metavar = "N" if kind is int else "X" if kind is float else "NAME"
        flags[name] = Flag(f"{first.metadata['help']} For {', '.join(defaults)}.", metavar, kind, heading=METHODS)
    return flags


def _parameter(name: str, declared: Flag) -> inspect.Parameter:
    shown: dict[str, Any] = {"help": declared.help, "metavar": declared.metavar, "show_default": False}
    described = typer.Option(declared.spelled or flag(name), rich_help_panel=declared.heading, **shown)
    annotation: Any = Annotated[declared.type | None, typer.Argument(**shown) if name == "flows" else described]
    default = inspect.Parameter.empty if declared.is_required else None
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def with_typed(name: str, flags: Mapping[str, Flag], gather: Command = dict) -> Callable[[Command], Command]:
    """Give a command some flags in place of its parameter ``name``, which gets ``gather(**the parsed values)``.

    Flags that were not typed are left out, so that the library's defaults hold.
    """

    def decorate(command: Command) -> Command:
        parameters: list[inspect.Parameter] = []
        for parameter in inspect.signature(command, eval_str=True).parameters.values():
            own = parameter.replace(kind=parameter.KEYWORD_ONLY)
            parameters += map(_parameter, flags, flags.values()) if parameter.name == name else [own]

        @functools.wraps(command)
        def run(**typed: Any) -> Any:
            values = {key: typed.pop(key) for key in flags}
            given = {key: flags[key].parse(value) for key, value in values.items() if value not in (None, [])}
            return command(**{name: gather(**given)}, **typed)

        run.__dict__["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


class GroupedHelp(TyperCommand):
    """A command whose help lists its flags under headings, the common ones first."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        order = {name: position for position, name in enumerate(COMMON_FLAGS)}
        groups: dict[str, list[Any]] = {heading: [] for heading in HEADINGS}
        for each in sorted(self.get_params(ctx), key=lambda each: order.get(str(each.name), len(order))):
            heading = "Arguments" if each.param_type_name == "argument" else getattr(each, "rich_help_panel", None)
            name, text = each.get_help_record(ctx) or ("", "")
            name = name.partition(" <")[0]  # typer adds an argument's type in Python
            groups.setdefault(COMMON if each.name in order else heading or COMMON, []).append((name, text))
        for heading, records in groups.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)
