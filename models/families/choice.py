"""The families by name, found by listing their folder."""

from importlib import import_module
from pkgutil import iter_modules

from censar.models import families as folder
from censar.models.families.contract import Family

DEFAULT_FAMILY = "tobit"  # which headings do not name


def families() -> dict[str, type[Family]]:
    """Return each subclass of `Family` in the folder that has a name of its own, the default first."""
    modules = [import_module(f"{folder.__name__}.{module.name}") for module in iter_modules(folder.__path__)]
    classes = [each for module in modules for each in vars(module).values() if isinstance(each, type)]
    named = [each for each in classes if issubclass(each, Family) and "name" in vars(each)]
    named.sort(key=lambda family: (family.name != DEFAULT_FAMILY, family.formulas, family.name))
    return {family.name: family for family in named}
