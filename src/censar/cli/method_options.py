"""A flag for each option that an estimator declares. Reading the estimators is slow, so only ``fit`` does it."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import Field
from typing import Annotated, Any, Optional, get_args

import typer

from censar.cli.run_options import only_given


def _flag(name: str, by_method: dict[str, Field[Any]]) -> inspect.Parameter:
    """Return one flag for all the methods that have an option of this name."""
    first = next(iter(by_method.values()))
    kind, *_ = get_args(first.type) or [first.type]
    defaults = [method if each.default is None else f"{method} ({each.default})" for method, each in by_method.items()]
    option = typer.Option(help=f"{first.metadata['help']} For {', '.join(defaults)}.", show_default=False)
    annotation: Any = Annotated[Optional[kind], option]  # noqa: UP045
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def with_method_options(command: Callable[..., Any], declared: bool) -> Callable[..., Any]:
    """Give a command, in place of its parameter ``options``, the estimators' flags if they are to be ``declared``."""
    options: dict[str, dict[str, Field[Any]]] = {}
    if declared:
        from censar.inference import methods

        for method in methods.names():
            for name, field in methods.option_fields(method).items():
                if field.metadata["recorded"]:
                    options.setdefault(name, {})[method] = field

    @functools.wraps(command)
    def run(**typed: Any) -> Any:
        chosen = only_given(**{name: typed.pop(name) for name in options})
        return command(options=chosen, **typed)

    parameters = [each for each in inspect.signature(command).parameters.values() if each.name != "options"]
    parameters += [_flag(name, by_method) for name, by_method in options.items()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
