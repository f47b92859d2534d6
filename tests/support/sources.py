"""What the source imports, defines and reads, found without running it."""

import ast
from collections import defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[2]
FOLDERS = {"censar": "src/censar", "censar.models": "models", "censar.inference": "inference"}
COMPILERS = {"compiled", "brief", "inlined", "internal", "dispatched"}
OF_NAMED_TUPLES = {"_replace", "_fields", "_asdict", "_make"}


class Module:
    def __init__(self, name, text, is_package=False):
        self.name = name
        self.is_package = is_package
        self.tree = ast.parse(text)
        self.nodes = list(ast.walk(self.tree))
        self.imports = list(self._imports())

    def _imports(self):
        """Yield the local and the full name of every import, also in a function or for a type checker."""
        for node in self.nodes:
            if isinstance(node, ast.Import):
                yield from ((alias.asname or alias.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                parents = self.name.split(".")[: self.is_package - node.level or None] if node.level else []
                base = ".".join(filter(None, [*parents, node.module]))
                yield from ((alias.asname or alias.name, f"{base}.{alias.name}") for alias in node.names)


@cache
def read(package, folder):
    modules = {}
    for path in sorted((ROOT / folder).rglob("*.py")):
        name = ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(".__init__")
        modules[name] = Module(name, path.read_text("utf-8"), path.stem == "__init__")
    return modules


def censar():
    return {name: module for package, folder in FOLDERS.items() for name, module in read(package, folder).items()}


def home(name, modules):
    """Return the module that holds a full name, or None if it is a library's."""
    while name and name not in modules:
        name = name.rpartition(".")[0]
    return name or None


def dependencies(modules):
    """Return the modules that each one imports. The version is a plain text that stands above the lazy names."""
    return {
        name: {home(full, modules) for _, full in module.imports if full != "censar.__version__"} - {None, name}
        for name, module in modules.items()
    }


def upward_imports(modules, layers):
    """List the imports from a higher layer. A module belongs to the layer with the longest name that holds it."""
    heights = {f"censar.{name}".rstrip("."): height for height, names in enumerate(layers) for name in names}
    return [
        f"{name} imports {other}"
        for name, others in dependencies(modules).items()
        for other in sorted(others)
        if heights[home(other, heights)] > heights[home(name, heights)]
    ]


def circle(modules):
    try:
        TopologicalSorter(dependencies(modules)).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in OF_NAMED_TUPLES


def private_reads(modules):
    """List the private names that a module imports, and the private attributes that it uses without defining them."""
    reads = []
    for name, module in modules.items():
        defined = {node.name for node in module.nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
        used = {full for _, full in module.imports if home(full, modules) and is_private(full.rpartition(".")[2])}
        for node in module.nodes:
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined.add(node.id)
            elif isinstance(node, ast.Attribute) and is_private(node.attr):
                is_own = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
                (defined if is_own else used).add(node.attr)
            elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr", "setattr"):
                used |= {each.value for each in node.args[1:2] if is_private(str(getattr(each, "value", "")))}
        reads += [f"{name} reads {each}" for each in sorted(used - defined)]
    return reads


def repeated_classes(modules):
    homes = defaultdict(list)
    for name, module in modules.items():
        for node in module.tree.body:
            if isinstance(node, ast.ClassDef) and not is_private(node.name):
                homes[node.name].append(name)
    return {name: where for name, where in homes.items() if len(where) > 1}


def _full_names(nodes, module):
    """Yield the full name of each imported thing that some nodes use."""
    imported = dict(module.imports)
    for node in nodes:
        if isinstance(node, ast.Name) and node.id in imported:
            yield imported[node.id]
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in imported:
            yield f"{imported[ast.unparse(node.value)]}.{node.attr}"


def unwatched_by_the_cache(modules):
    """List what compiled code takes from another file that is no kernel file, also by way of its own constants."""
    taken = set()
    for name, module in modules.items():
        functions = [node for node in module.tree.body if isinstance(node, ast.FunctionDef)]
        bodies = [each.body for each in functions if COMPILERS & set(map(ast.unparse, each.decorator_list))]
        nodes = [node for body in bodies for statement in body for node in ast.walk(statement)]
        for statement in reversed(module.tree.body):
            if isinstance(statement, ast.Assign):
                assigned = {node.id for node in ast.walk(statement.targets[0]) if isinstance(node, ast.Name)}
                if any(isinstance(node, ast.Name) and node.id in assigned for node in nodes):
                    nodes += ast.walk(statement.value)
        for full in _full_names(nodes, module):
            source = home(full, modules)
            if source and full != source and not is_kernel(source):
                taken.add(f"{name} compiles {full}")
    return sorted(taken)


def is_kernel(name):
    return name.endswith("_kernel") and name.startswith(("censar.models.", "censar.inference."))
