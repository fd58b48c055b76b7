"""Loads the firmware so that CPython computes as a board does: every float is rounded to 32 bits as it is made."""

import ast
import builtins
from array import array
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

_FIRMWARE = "motelife_firmware."
_FLOAT_FUNCTIONS = {"exp", "expm1", "log", "sqrt"}


def _single(value: Any) -> Any:
    return array("f", (value,))[0] if type(value) is float else value


def _sum(values: Any) -> Any:
    total = 0
    for value in values:
        total = _single(total + value)
    return total


class _Rounder(ast.NodeTransformer):
    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        return ast.Constant(_single(node.value))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        return _rounded(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        return _rounded(node) if isinstance(node.func, ast.Name) and node.func.id in _FLOAT_FUNCTIONS else node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        old_value = ast.parse(ast.unparse(node.target), mode="eval").body
        return ast.Assign([node.target], self.visit(ast.BinOp(old_value, node.op, node.value)))


def _rounded(node: ast.expr) -> ast.expr:
    return ast.Call(ast.Name("_single", ast.Load()), [node], [])


def _import(name: str, *arguments: Any) -> ModuleType:
    return load_firmware(name) if name.startswith(_FIRMWARE) else __import__(name, *arguments)


@cache
def load_firmware(name: str) -> ModuleType:
    """A private copy of a firmware module, whose `from motelife_firmware.x import y` gives private copies too."""
    spec = find_spec(name)
    assert spec is not None and spec.origin is not None
    tree = _Rounder().visit(ast.parse(Path(spec.origin).read_text(encoding="utf-8")))
    module = ModuleType(name)
    vars(module).update(_single=_single, __builtins__=vars(builtins) | {"__import__": _import, "sum": _sum})
    exec(compile(ast.fix_missing_locations(tree), spec.origin, "exec"), vars(module))
    return module
