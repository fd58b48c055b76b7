"""Rewrites a module so that it counts the opcodes that CPython 3.11 would execute for it.

The count follows from the syntax tree alone, so it is the same under any interpreter. The rewritten code needs three
built-in names: METER, whose `count` it raises; COUNT(n), which does that within an expression and returns None; and
CATCH_UP(), which it calls in a loop that has counted much, so that even an endless one meets its watchdog.

A counter stands before each run of statements that ends with a call or a loop. So when a peripheral is called, all code
up to the end of the calling statement has been counted, and none after it. An `if` that calls nothing needs no counter
before it: each way onward counts what led up to it.
"""

import ast
from collections.abc import Iterable
from dataclasses import dataclass

METER, COUNT, CATCH_UP = "opcode_meter", "count_opcodes", "charge_opcodes"

_LONGEST_RUN = 100_000
# Functions that never look at the time. `since` and `after` are the firmware's names for `ticks_diff` and `ticks_add`.
_PURE = {"abs", "bool", "bytearray", "bytes", "divmod", "int", "len", "max", "memoryview", "min", "range"}
_PURE |= {"pack_into", "unpack_from", "since", "after"}
_JUMPS = (ast.Return, ast.Raise, ast.Break, ast.Continue)


@dataclass(frozen=True)
class Metered:
    tree: ast.Module
    opcodes: int  # in its functions, as a measure of its size: `flash` links its imports and constants away


def metered(source: str) -> Metered:
    tree, counter = ast.parse(source), _Counter()
    tree.body = counter.block(tree.body)
    return Metered(ast.fix_missing_locations(tree), counter.in_functions)


class _Counter:
    """Its methods rewrite a node in place, and return the opcodes that run whenever that node does."""

    def __init__(self) -> None:
        self._total = self.in_functions = 0  # opcodes in the text
        self._locals: set[str] = set()
        self._round = 0  # what it takes to start the innermost loop's next round

    def block(
        self, body: list[ast.stmt], entry: int = 0, leave: int = 0, is_tail: bool = False, refund: int = 0
    ) -> list[ast.stmt]:
        """`entry` opcodes run before it, and `leave` after it unless it jumps. Then it also takes `refund` off.

        A tail is followed at once by a return or a loop's jump, which the compiler copies into each last branch.
        """
        result: list[ast.stmt] = []
        run: list[ast.stmt] = []
        opcodes = entry
        for statement in body:
            if isinstance(statement, ast.If) and _is_plain_if(statement):
                opcodes = self._plain_if(statement, opcodes, is_tail and statement is body[-1])
                result, run = [*result, *run, statement], []
                continue
            ends_run = _ends_run(statement)
            opcodes += self._statement(statement, is_tail and statement is body[-1])
            run.append(statement)
            if statement is body[-1] and not isinstance(statement, _JUMPS) and not _branches(statement):
                opcodes, leave = opcodes + leave, 0
            if ends_run:
                result += self._counter(opcodes) + run
                run, opcodes = [], 0
        if body and not isinstance(body[-1], _JUMPS):
            opcodes += leave - refund
        return result + self._counter(opcodes) + run

    def _plain_if(self, node: ast.If, uncounted: int, is_tail: bool) -> int:
        """Its branches count the opcodes before it too. Returns those that the code after it must count."""
        uncounted += self._test(node.test)
        has_else = bool(node.orelse)
        if has_else or isinstance(node.body[-1], _JUMPS):
            self._total -= uncounted  # they stand in two counters, but only once in the text
        node.body = self.block(node.body, uncounted, has_else and not is_tail, is_tail, 0 if has_else else uncounted)
        if has_else:
            node.orelse = self.block(node.orelse, uncounted, is_tail=is_tail)
        return 0 if has_else else uncounted

    def _counter(self, opcodes: int) -> list[ast.stmt]:
        self._total += opcodes
        count = ast.Attribute(ast.Name(METER, ast.Load()), "count", ast.Store())
        return [ast.AugAssign(count, ast.Add(), ast.Constant(opcodes))] if opcodes else []

    def _counted(self, node: ast.expr, opcodes: int) -> ast.expr:
        """For an expression that does not always run."""
        self._total += opcodes
        return ast.BoolOp(ast.Or(), [ast.Call(ast.Name(COUNT, ast.Load()), [ast.Constant(opcodes)], []), node])

    def _statement(self, node: ast.stmt, is_tail: bool) -> int:
        match node:
            case ast.Expr(value=ast.Constant()) | ast.Global() | ast.Nonlocal() | ast.Break():
                return 0  # a break costs what it saves of its loop's last round
            case ast.If(test=ast.Name(id="TYPE_CHECKING")):
                return 0
            case ast.AnnAssign(target=target, value=value):
                node.annotation = ast.Constant(None)
                return self._value(value) + self._value(target) if value else 0
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=values)) if len(values) <= 3:
                return self._values([*targets, *values]) + (not all(isinstance(each, ast.Name) for each in targets))
            case ast.Assign(targets=targets, value=value):
                return self._values([value, *targets]) + len(targets) - 1
            case ast.AugAssign(target=target, value=value):
                return self._values([target, value]) + {ast.Attribute: 4, ast.Subscript: 6}.get(type(target), 2)
            case ast.Return(value=value):
                return (self._value(value) if value else 1) + 1
            case ast.Continue():
                return self._round
            case ast.Import(names=names):
                return 4 * len(names)
            case ast.ImportFrom(names=names):
                return 4 + 2 * len(names)
            case ast.Assert():
                return 0  # `flash` compiles them away
            case ast.FunctionDef() | ast.AsyncFunctionDef():
                return self._function(node)
            case ast.ClassDef():
                node.body = self.block(node.body, 6)
                return 8 + self._values(node.bases)
            case ast.If() | ast.While() | ast.For() | ast.Try() | ast.With():
                return self._compound(node, is_tail)
        return 1 + self._values(child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr))

    def _compound(self, node: ast.If | ast.While | ast.For | ast.Try | ast.With, is_tail: bool) -> int:
        outer_round = self._round
        match node:
            case ast.If():
                opcodes = self._test(node.test)
                node.body = self.block(node.body, leave=bool(node.orelse) and not is_tail, is_tail=is_tail)
            case ast.While():
                opcodes = self._round = self._test(node.test)
                guard = ast.parse(f"if {METER}.count > {_LONGEST_RUN}: {CATCH_UP}()").body
                node.body = guard + self.block(node.body, leave=opcodes)
            case ast.For():
                opcodes, self._round = self._value(node.iter) + 2, 1
                node.body = self.block(node.body, 1 + self._value(node.target), leave=1, is_tail=True)
            case ast.Try():
                opcodes = 1
                node.body, node.finalbody = self.block(node.body, leave=not is_tail), self.block(node.finalbody)
                for handler in node.handlers:
                    handler.body = self.block(handler.body, 7)
            case ast.With():
                node.body = self.block(node.body)
                return sum(self._value(item.context_expr) + 9 for item in node.items)
        self._round = outer_round
        node.orelse = self.block(node.orelse, is_tail=is_tail)
        return opcodes

    def _function(self, node: ast.FunctionDef | ast.AsyncFunctionDef) -> int:
        outer, node.returns = self._locals, None
        self._locals = set(outer)
        for inner in ast.walk(node):
            if isinstance(inner, ast.arg):
                inner.annotation = None
                self._locals.add(inner.arg)
            elif isinstance(inner, ast.Name) and isinstance(inner.ctx, ast.Store):
                self._locals.add(inner.id)
        total, in_functions = self._total, self.in_functions
        node.body = self.block(node.body, leave=2, is_tail=True)
        self.in_functions = in_functions + self._total - total
        self._locals = outer
        return 3 + self._values(node.args.defaults) + 3 * len(node.decorator_list)

    def _test(self, node: ast.expr) -> int:
        """An expression that only decides a jump."""
        match node:
            case ast.Constant():
                return 1
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return self._test(operand)
            case ast.BoolOp(values=[first, *others]):
                node.values[1:] = [self._counted(other, self._test(other)) for other in others]
                return self._test(first)
            case ast.Compare(left=left, ops=[ast.Is() | ast.IsNot()], comparators=[ast.Constant(value=None)]):
                return self._value(left) + 1
        return self._value(node) + 1

    def _values(self, nodes: Iterable[ast.expr]) -> int:
        return sum(self._value(node) for node in nodes)

    def _value(self, node: ast.expr) -> int:
        match node:
            case _ if _is_constant(node):
                return 1
            case ast.Call(func=function, args=arguments, keywords=keywords):
                is_direct = isinstance(function, ast.Attribute) or (
                    isinstance(function, ast.Name) and function.id not in self._locals
                )
                parts = [function, *arguments, *(keyword.value for keyword in keywords)]
                return self._values(parts) + 2 + bool(keywords) + (not is_direct)
            case ast.BoolOp(values=[first, *others]):
                node.values[1:] = [self._counted(each, self._value(each) + (each is not others[-1])) for each in others]
                return self._value(first) + 1
            case ast.IfExp():
                node.body = self._counted(node.body, self._value(node.body) + 1)
                node.orelse = self._counted(node.orelse, self._value(node.orelse))
                return self._test(node.test)
            case ast.Compare(left=left, comparators=comparators):
                return self._values([left, *comparators]) + 1 + 4 * (len(comparators) - 1)
            case ast.Slice(lower=lower, upper=upper, step=step):
                return self._values(part for part in (lower, upper, step) if part) + (not lower) + (not upper) + 1
            case ast.Lambda():
                node.body = self._counted(node.body, self._value(node.body) + 1)
                return 2
            case ast.ListComp() | ast.SetComp() | ast.GeneratorExp():
                return self._comprehension(node.generators, self._value(node.elt) + isinstance(node, ast.GeneratorExp))
            case ast.DictComp():
                return self._comprehension(node.generators, self._values([node.key, node.value]))
        own = 3 if isinstance(node, ast.YieldFrom) else 1
        return own + self._values(child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr))

    def _comprehension(self, loops: list[ast.comprehension], element: int) -> int:
        """Each stage is counted by a condition of its own, which is always true."""
        following = element + 2
        for loop in reversed(loops):
            conditions: list[ast.expr] = []
            for condition in reversed(loop.ifs):
                conditions[:0] = [condition, self._counted(ast.Constant(True), following)]
                following = self._test(condition)
            loop.ifs = [self._counted(ast.Constant(True), following + 1 + self._value(loop.target)), *conditions]
            following = self._value(loop.iter) + 2
        return following + 7  # making and calling its function


def _is_constant(node: ast.expr) -> bool:
    """Whether the compiler folds it."""
    match node:
        case ast.UnaryOp(operand=operand):
            return _is_constant(operand)
        case ast.BinOp(left=left, right=right):
            return _is_constant(left) and _is_constant(right)
        case ast.Tuple(elts=elements):
            return all(_is_constant(element) for element in elements)
    return isinstance(node, ast.Constant)


def _branches(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.If | ast.While | ast.For | ast.Try | ast.With)


def _ends_run(statement: ast.stmt) -> bool:
    """Whether what follows may not run, or may run only after a peripheral has looked at the time."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return False
    return _branches(statement) or _may_see_time(statement)


def _is_plain_if(node: ast.If) -> bool:
    return not _may_see_time(node.test) and not (isinstance(node.test, ast.Name) and node.test.id == "TYPE_CHECKING")


def _may_see_time(code: ast.AST) -> bool:
    return any(
        isinstance(node, ast.Yield | ast.YieldFrom)
        or (isinstance(node, ast.Call) and not (isinstance(node.func, ast.Name) and node.func.id in _PURE))
        for node in ast.walk(code)
    )
