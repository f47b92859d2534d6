"""The shape of the source: imports run one way, and modules keep to each other's public names."""

import subprocess
import sys
import tomllib
from functools import partial
from importlib import import_module

import pytest

from tests.support import sources

# From the bottom up. "" is the package itself, whose names load lazily.
LAYERS = [
    ["common"],
    ["models"],
    ["inference", "data"],
    ["analysis", "forensics"],
    ["runs.fit_file"],
    ["model", "fit", "comparison"],
    ["runs"],
    ["report"],
    ["workflow"],
    [""],
    ["cli", "__main__"],
]
# Each implementation of a contract gives its class the contract's name.
OF_A_CONTRACT = {
    "Options": ("censar.inference.estimators.",),
    "Untruncated": ("censar.inference.optimise.ep.",),
    "Gaussian": ("censar.inference.optimise.ep.",),
    "Kernel": ("censar.models.structures.",),
    "Determinant": ("censar.models.structures.", "censar.inference.sample.surrogate_kernel"),
}
SOURCE = sources.censar()
TESTS = sources.read("tests", "tests")
upward_imports = partial(sources.upward_imports, layers=LAYERS)


def misleading_classes(modules):
    repeated = sources.repeated_classes(modules)
    return [
        f"{name} is in {', '.join(homes)}"
        for name, homes in repeated.items()
        if not all(each.startswith(OF_A_CONTRACT.get(name, ())) for each in homes)
    ]


RULES = [upward_imports, sources.circle, sources.private_reads, misleading_classes, sources.unwatched_by_the_cache]


@pytest.mark.parametrize("rule", RULES, ids=["layers", "circles", "private names", "class names", "kernel files"])
def test_the_source_keeps_the_rule(rule):
    assert rule(SOURCE) == []


@pytest.mark.parametrize(
    ("rule", "name", "text"),
    [
        (upward_imports, "models.structures.choice", "from censar.inference import methods"),
        (upward_imports, "data.tables.files", "def f():\n    import censar.fit"),
        (upward_imports, "runs.fit_file", "from . import folder"),
        (upward_imports, "report.page", "from censar import Model"),
        (sources.circle, "models.rows", "if TYPE_CHECKING:\n    from censar.models.equation import Equation"),
        (sources.private_reads, "comparison", "from censar.fit import _hidden"),
        (sources.private_reads, "comparison", "def f(fit):\n    return fit._examination"),
        (sources.private_reads, "comparison", "def f(fit):\n    return getattr(fit, '_examination')"),
        (misleading_classes, "report.page", "class Posterior: ..."),
        (misleading_classes, "report.page", "class Options: ..."),
        (
            sources.unwatched_by_the_cache,
            "inference.sample.rates_kernel",
            "from censar.models.families.hidden import POOLING\nA = 2 * POOLING\n@compiled\ndef f():\n    return A",
        ),
        (
            sources.unwatched_by_the_cache,
            "inference.sample.gibbs_kernel",
            "from censar.models import sweeps\n@compiled\ndef f():\n    sweeps.advance()",
        ),
    ],
)
def test_a_breach_is_found(rule, name, text):
    name = f"censar.{name}"
    assert name in SOURCE
    assert name in " ".join(rule(SOURCE | {name: sources.Module(name, text)}))


def test_the_two_halves_of_a_layer_stand_apart():
    imports = sources.dependencies(SOURCE)
    for one, other in (("data", "inference"), ("inference", "data")):
        used = {each for name in imports if name.startswith(f"censar.{one}") for each in imports[name]}
        assert used and not {each for each in used if each.startswith(f"censar.{other}")}


def test_every_module_has_a_layer_and_every_package_is_shipped():
    listed = tomllib.loads((sources.ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]
    folders = {name if module.is_package else name.rpartition(".")[0] for name, module in SOURCE.items()}
    assert set(listed) == folders == {name for name, module in SOURCE.items() if module.is_package}
    assert {name.split(".")[1] for name in SOURCE if "." in name} <= {name for layer in LAYERS for name in layer}


def test_tests_share_code_only_through_the_folder_support():
    imported = set().union(*sources.dependencies(TESTS).values())
    assert "tests.support.oracle" in imported
    assert {name for name in imported if not name.startswith("tests.support")} == set()


def test_the_command_starts_without_numerical_libraries():
    code = "import sys, censar.cli; print(sorted({'numpy', 'pandas', 'numba'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


@pytest.mark.parametrize("package", ["censar", "censar.data"])
def test_type_checkers_see_the_names_that_load_lazily(package):
    imported = {name for name, full in SOURCE[package].imports if full.startswith("censar.")}
    assert imported == set(import_module(package).__all__)
