"""Follow the remedies that a message offers, exactly as they are printed."""

import ast
import re
import shlex

import pandas as pd
import pytest
import typer

from censar import InputError, read_flows
from censar.cli.inputs import Inputs, with_inputs

_SHELL_WORD = r"""(?:'[^']*'|"'"|[^\s()'])+"""
_REMEDY = re.compile(rf"""(\w+)=(True|"[^"]*"|\[.*?\]|\{{.*?\}})\)? \((--[\w-]+(?: {_SHELL_WORD})*)\)""")


def refusal(flows, **options):
    """Return the message with which `read_flows` refuses."""
    with pytest.raises(InputError) as caught:
        read_flows(flows, **options)
    return str(caught.value)


def remedies(message):
    """List the options that a message spells out, each as (name, value in Python, words for the command)."""
    return [(name, ast.literal_eval(value), shlex.split(typed)) for name, value, typed in _REMEDY.findall(message)]


def offered(message):
    return {name for name, _, _ in remedies(message)}


def read_typed(*words):
    """Read a panel as a command does."""
    panels = []

    @with_inputs
    def command(inputs: Inputs):
        panels.append(inputs.read())

    app = typer.Typer()
    app.command()(command)
    app([str(word) for word in words], standalone_mode=False)
    return panels[0]


def follow(message, name, flows, *, value=None, **options):
    """Read again with the option ``name`` that the message offers (the one with ``value``, if it offers several)."""
    offers = [offer for other, offer, _ in remedies(message) if other == name and value in (None, offer)]
    assert offers, f"{name} is not offered in: {message}"
    return read_flows(flows, **(options | {name: offers[0]}))


def follow_typed(message, name, *words):
    """Like `follow`, on the command line."""
    return read_typed(*words, *next(typed for other, _, typed in remedies(message) if other == name))


def flows_of(panel, year=None):
    """Return a year's flows by (exporter, importer)."""
    return panel.frame(year).set_index(["exporter", "importer"])[panel.value]


def assert_same_frames(first, second):
    assert first.years == second.years
    for year in first.years:
        pd.testing.assert_frame_equal(first.frame(year), second.frame(year))


def note_with(panel, words):
    """Return the one note that holds the words."""
    (note,) = [note for note in panel.notes if words in note]
    return note
