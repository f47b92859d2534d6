"""Imports run one way."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ALLOWED = {
    "models": ("models", "common"),
    "inference": ("inference", "models", "common"),
    "src/censar/data": ("data", "models", "common"),
    "src/censar/forensics": ("forensics", "model", "data", "inference", "models", "common"),
    "src/censar/report": ("report", "runs.results", "common"),
}


def imports(path):
    """Yield the modules of ours that a file imports when it runs."""
    body = [
        node
        for node in ast.parse(path.read_text("utf-8")).body
        if "TYPE_CHECKING" not in ast.unparse(getattr(node, "test", ast.Pass()))
    ]
    for node in ast.walk(ast.Module(body, [])):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("folder", ALLOWED)
def test_a_layer_imports_only_those_below_it(folder):
    ours = {name for path in (ROOT / folder).glob("*.py") for name in imports(path) if name.startswith("censar")}
    allowed = tuple(f"censar.{layer}." for layer in ALLOWED[folder])
    assert ours and {name for name in ours if not f"{name}.".startswith(allowed)} == set()


def test_the_command_starts_without_numerical_libraries():
    code = "import sys, censar.cli; print(sorted({'numpy', 'pandas', 'numba'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
