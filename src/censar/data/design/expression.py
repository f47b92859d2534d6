"""One factor of a formula, such as ``log(x)``: the columns that it reads, found without running it."""

import ast
import builtins
import re
from typing import Any, Literal

import numpy as np
from formulaic.transforms import TRANSFORMS

from censar.common.errors import InputError
from censar.common.phrases import quote
from censar.data.design import hints

FUNCTIONS = {**TRANSFORMS, "log1p": np.log1p, "sqrt": np.sqrt, "abs": np.abs}
_KNOWN = {*FUNCTIONS, *vars(builtins)} - {"lag"}
_LOGARITHMS = ("log", "log2", "log10")
_ONE_ARGUMENT = (*_LOGARITHMS, "log1p", "sqrt", "abs", "exp")  # NumPy would write into a second one
_BRACKETS = "&, | and ~ take columns of 0 and 1, or comparisons in brackets, as in I((a > 1) & (b > 1))."
_STRING_OR_BACKTICKS = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`([^`]*)`""")

Coding = Literal["first level", "chosen", "all levels"]


class Expression:
    """A factor, such as ``log(x)`` or a plain column, as Python ``code`` in which each column has an alias.

    formulaic can list a factor's variables too, but it runs parts of the factor to do so.
    """

    def __init__(self, text: str, is_column: bool) -> None:
        tree, quoted = _parse(f"`{text}`" if is_column else text)
        nodes = list(ast.walk(tree))
        for node in nodes:
            _refuse_slip(node, text)
        self.text = text
        self.dotted = _dotted_names(nodes)  # such as "gdp.pc", which Python takes for an attribute of gdp
        self.hint = _likely_cause(nodes)  # should it fail to run
        self.takes_logarithm = any(getattr(node, "attr", called(node)) in _LOGARITHMS for node in nodes)
        self.coding = _coding(tree.body)  # if it gives categories: what each one is compared with
        self.subject = ast.unparse(_categorised(tree.body) or tree.body)  # what stands in C(...), or the whole factor
        for alias, name in quoted.items():
            self.subject = self.subject.replace(alias, hints.as_written(name))
        reader = _ColumnReader(nodes, quoted)
        self.code = ast.unparse(reader.visit(tree))
        self.aliases = reader.aliases  # by the column's name in the formula
        self.variables = tuple(reader.aliases)
        self.quantities = reader.quantities  # the columns that stand anywhere but as the first argument of C()


def called(node: ast.AST) -> str | None:
    """Return the name of the function, if the node calls one by a plain name."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _parse(text: str) -> tuple[ast.Expression, dict[str, str]]:
    """Return the syntax tree, and the column that each alias of a name in backticks means."""
    quoted: dict[str, str] = {}

    def aliased(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        alias = f"_quoted{len(quoted)}_"
        quoted[alias] = match[1]
        return alias

    try:
        return ast.parse(_STRING_OR_BACKTICKS.sub(aliased, text).strip(), mode="eval"), quoted
    except SyntaxError as error:
        raise InputError(f"The formula's term {quote(text)} cannot be read: {error.msg}.") from None


def _refuse_slip(node: ast.AST, text: str) -> None:
    if isinstance(node, ast.Call) and (name := called(node)):
        if name not in _KNOWN:
            raise InputError(hints.unknown_function(name, _KNOWN))
        if name in _ONE_ARGUMENT and len(node.args) > 1:
            other_base = " For another base write log10(x), log2(x) or I(log(x)/log(5))." if name == "log" else ""
            raise InputError(f"The term {quote(text)} gives {name}() more than one argument.{other_base}")
    is_caret = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
    if is_caret and any(isinstance(operand, ast.Constant) for operand in ast.iter_child_nodes(node)):
        raise InputError(f"In the term {quote(text)}, ^ is not a power. Write ** for it, as in I(x**2).")
    if isinstance(node, ast.Compare) and any(map(_lacks_brackets, [node.left, *node.comparators])):
        raise InputError(f"In the term {quote(text)}, & or | comes before the comparison. {_BRACKETS}")


def _lacks_brackets(compared: ast.AST) -> bool:
    """Say whether it is the a & b of a & b == 0, and neither a mask of bits nor two whole comparisons."""
    if not (isinstance(compared, ast.BinOp) and isinstance(compared.op, ast.BitAnd | ast.BitOr)):
        return False
    kinds = {type(compared.left), type(compared.right)}
    return ast.Constant not in kinds and kinds != {ast.Compare}


def _likely_cause(nodes: list[ast.AST]) -> str:
    kinds = set(map(type, nodes))
    if ast.BitXor in kinds:
        return "For a power write **, not ^."
    if kinds & {ast.BoolOp, ast.Not, ast.IfExp}:
        return "For whole columns write & for and, | for or, ~ for not, and np.where(condition, a, b) for if."
    if kinds & {ast.BitAnd, ast.BitOr, ast.Invert}:
        return _BRACKETS
    if {"max", "min"}.intersection(map(called, nodes)):
        return "For the larger or smaller of two, write np.maximum(a, b) or np.minimum(a, b)."
    return ""


def _dotted_names(nodes: list[ast.AST]) -> tuple[str, ...]:
    chains = (ast.unparse(node) for node in nodes if isinstance(node, ast.Attribute))
    return tuple(chain for chain in chains if re.fullmatch(r"[\w.]+", chain) and not chain.startswith("np."))


def _categorised(node: ast.AST) -> ast.expr | None:
    """Return the x of C(x, ...)."""
    return node.args[0] if isinstance(node, ast.Call) and called(node) == "C" and node.args else None


def _coding(node: ast.AST) -> Coding:
    if called(node) == "hashed":
        return "chosen"
    if not isinstance(node, ast.Call) or called(node) != "C":
        return "first level"
    keywords = {keyword.arg: keyword.value for keyword in node.keywords}
    contrasts = node.args[1] if len(node.args) > 1 else keywords.get("contrasts")
    if "levels" in keywords:
        return "chosen"
    if contrasts is None:
        return "first level"
    if ast.unparse(getattr(contrasts, "func", contrasts)) not in ("Treatment", "contr.treatment"):
        return "all levels"
    return "chosen" if isinstance(contrasts, ast.Call) and (contrasts.args or contrasts.keywords) else "first level"


class _ColumnReader(ast.NodeTransformer):
    """Gives each column an alias, so that none can be mistaken for a function or for another column."""

    def __init__(self, nodes: list[ast.AST], quoted: dict[str, str]) -> None:
        self.quoted = quoted
        self.aliases: dict[str, str] = {}
        self.quantities: set[str] = set()
        self.categorised = [_categorised(node) for node in nodes]
        self.functions = [child for node in nodes for child in _function_positions(node)]
        self.local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        self.local |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.local or (node in self.functions and node.id in _KNOWN):
            return node
        return self._column(self.quoted.get(node.id, node.id), is_quantity=node not in self.categorised)

    def visit_Call(self, node: ast.Call) -> Any:
        if called(node) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self._column(str(node.args[0].value), is_quantity=True)
        return self.generic_visit(node)

    def _column(self, name: str, is_quantity: bool) -> ast.Name:
        if is_quantity:
            self.quantities.add(name)
        return ast.Name(self.aliases.setdefault(name, f"_column{len(self.aliases)}_"), ast.Load())


def _function_positions(node: ast.AST) -> list[ast.expr]:
    """Return the node's children in which a known name means a function or a type, and not a column."""
    if isinstance(node, ast.Attribute):
        return [node.value]
    if not isinstance(node, ast.Call):
        return []
    keywords = [keyword.value for keyword in node.keywords]
    if getattr(node.func, "attr", "") == "astype":
        return [node.func, *node.args, *keywords]
    if called(node) == "C":
        return [node.func, *node.args[1:], *keywords]
    return [node.func]
