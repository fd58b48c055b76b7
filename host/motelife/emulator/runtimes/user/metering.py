"""Rewrites one of the user's modules for the two runtimes that count opcodes.

Beyond the firmware's counters, every loop and function calls WATCH(n). That counts n opcodes and lets happen whatever
is due, so no Python can outrun its watchdog. An import of a module that the emulator lacks raises ImportError.
"""

import ast
import warnings
from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from types import CodeType

from motelife.emulator.runtimes import opcodes
from motelife.errors import InputError

WATCH = "watch_opcodes"

# MicroPython also imports each of these with a "u" before its name.
WITH_U_NAMES = ["array", "binascii", "collections", "errno", "hashlib", "heapq", "io", "json", "machine", "os"]
WITH_U_NAMES += ["random", "re", "select", "struct", "sys", "time"]
_EMULATED = {*WITH_U_NAMES, *(f"u{name}" for name in WITH_U_NAMES)}
_EMULATED |= {"builtins", "cmath", "gc", "math", "micropython", "pyb", "stm"}


@dataclass(frozen=True)
class MeteredModule:
    file_name: str
    tree: ast.Module
    code: CodeType  # for CPython, with the user's line numbers

    @cached_property
    def text(self) -> str:
        """For MicroPython, whose compiler takes nothing else."""
        return ast.unparse(self.tree)

    @cached_property
    def lines(self) -> Mapping[int, int]:
        """The user's line for each line of `text`."""
        ours, theirs = (
            [node.lineno for node in ast.walk(tree) if isinstance(node, ast.stmt | ast.ExceptHandler)]
            for tree in (ast.parse(self.text), self.tree)
        )
        return dict(zip(ours, theirs, strict=True))


def metered_module(source: str, file_name: str, own_modules: Collection[str]) -> MeteredModule:
    with warnings.catch_warnings(action="ignore"):  # CPython frowns on some of what MicroPython takes
        try:
            tree = _Rewriter({*_EMULATED, *own_modules}).visit(opcodes.metered(source).tree)
            for_cpython = _ClassConstants().visit(deepcopy(ast.fix_missing_locations(tree)))
            code = compile(for_cpython, file_name, "exec", dont_inherit=True)
        except SyntaxError as error:
            raise InputError(
                f"{file_name}, line {error.lineno}: the emulator reads code as CPython does, which says: {error.msg}."
            ) from None
    return MeteredModule(file_name, tree, code)


class _Rewriter(ast.NodeTransformer):
    def __init__(self, importable: Collection[str]) -> None:
        self._importable = importable

    def visit_Name(self, node: ast.Name) -> ast.Name:
        node.id = WATCH if node.id == opcodes.COUNT else node.id
        return node

    def visit_While(self, node: ast.While | ast.For | ast.FunctionDef | ast.AsyncFunctionDef) -> ast.AST:
        self.generic_visit(node)
        node.body.insert(0, ast.Expr(ast.Call(ast.Name(WATCH, ast.Load()), [ast.Constant(0)], [])))
        return node

    visit_For = visit_FunctionDef = visit_AsyncFunctionDef = visit_While

    def visit_Import(self, node: ast.Import) -> list[ast.stmt]:
        return [
            ast.copy_location(ast.Import([alias]), node) if alias.name in self._importable else _fail(alias.name, node)
            for alias in node.names
        ]

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.stmt:
        return node if node.module in self._importable and not node.level else _fail(node.module or "", node)


class _ClassConstants(ast.NodeTransformer):
    """In MicroPython, a class's `const` is a name of the whole module."""

    def visit_ClassDef(self, node: ast.ClassDef) -> list[ast.AST]:
        constants = [each for each in node.body if isinstance(each, ast.Assign) and _is_const(each.value)]
        return [*constants, self.generic_visit(node)]


def _is_const(value: ast.expr) -> bool:
    return isinstance(value, ast.Call) and isinstance(value.func, ast.Name) and value.func.id == "const"


def _fail(name: str, statement: ast.stmt) -> ast.stmt:
    text = ast.Constant(f"no module named '{name.partition('.')[0]}'")
    return ast.copy_location(ast.Raise(ast.Call(ast.Name("ImportError", ast.Load()), [text], [])), statement)
