"""Rewrites the firmware's source to take less of a board's heap, where every name and every unused function costs.

It does what MicroPython's `const` would, but across modules and with no mark in the source: UPPER_CASE constants are
written in where they are used. Then it drops the imports, functions and methods that nothing names, bundles the
modules, and shortens the names of parameters and private variables. Functions keep theirs, for tracebacks.
"""

import ast
import builtins
import keyword
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import product
from string import ascii_letters

from motelife.fleet.bundle import bundle

Literal = int | str | bytes


def shrink(
    sources: Mapping[str, str], entry_points: Mapping[str, str], keywords: Collection[str] = ()
) -> dict[str, str]:
    return {name: ast.unparse(tree) for name, tree in shrunk_trees(sources, entry_points, keywords).items()}


def shrunk_trees(
    sources: Mapping[str, str], entry_points: Mapping[str, str], keywords: Collection[str] = ()
) -> dict[str, ast.Module]:
    """The bundles that the entry points need, by name. Statements keep their sources' line numbers.

    `entry_points` gives a function for each of some modules. `keywords` are parameters that data names, through `**`.
    """
    trees = {name: _Untyped().visit(ast.parse(source)) for name, source in sources.items()}
    constants: dict[str, dict[str, Literal]] = {}
    for name in trees:
        _inline_constants(name, trees, constants)
    while True:
        trees = {name: trees[name] for name in sorted(_reached(trees, set(entry_points)))}
        if not _drop_unnamed(list(trees.values()), set(entry_points.values())):
            break
    trees = bundle(trees, list(entry_points))
    _shorten_names([node for tree in trees.values() for node in ast.walk(tree)], keywords)
    return {name: ast.fix_missing_locations(tree) for name, tree in trees.items()}


class _Untyped(ast.NodeTransformer):
    """Removes what only type checkers read, so that it keeps nothing alive."""

    def visit_If(self, node: ast.If) -> ast.AST | None:
        return None if ast.unparse(node.test) == "TYPE_CHECKING" else self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        return ast.copy_location(ast.Assign([node.target], node.value) if node.value else ast.Pass(), node)

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(node.arg)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)


class _Inliner(ast.NodeTransformer):
    def __init__(self) -> None:
        self.values: dict[str, Literal] = {}  # by how this module spells them: NAME or module.NAME

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._literal(node.id) if isinstance(node.ctx, ast.Load) and node.id in self.values else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        spelling = f"{node.value.id}.{node.attr}" if isinstance(node.value, ast.Name) else ""
        return self._literal(spelling) if spelling in self.values else self.generic_visit(node)

    def _literal(self, spelling: str) -> ast.expr:
        return ast.parse(repr(self.values[spelling]), mode="eval").body  # a negative number keeps its precedence


def _inline_constants(
    name: str, trees: Mapping[str, ast.Module], known: dict[str, dict[str, Literal]]
) -> dict[str, Literal]:
    """Rewrite one module, once, and return its own constants."""
    if name in known or name not in trees:
        return known.get(name, {})
    own = known[name] = {}
    tree, inliner = trees[name], _Inliner()
    bindings = Counter(n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and not isinstance(n.ctx, ast.Load))
    bindings.update(n.arg for n in ast.walk(tree) if isinstance(n, ast.arg))
    for statement in tree.body:
        match statement:
            case ast.ImportFrom(module=str(package), names=aliases):
                for alias in aliases:
                    local = alias.asname or alias.name
                    if bindings[local]:  # some function has its own variable of this name
                        continue
                    if alias.name in (theirs := _inline_constants(package, trees, known)):
                        inliner.values[local] = theirs[alias.name]
                    for key, value in _inline_constants(f"{package}.{alias.name}", trees, known).items():
                        inliner.values[f"{local}.{key}"] = value
            case ast.Assign(targets=[ast.Name(id=key)]) if key.isupper() and bindings[key] == 1:
                if (folded := _fold(inliner.visit(statement.value))) is not None:
                    own[key] = inliner.values[key] = folded
    inliner.visit(tree)
    return own


def _fold(expression: ast.expr) -> Literal | None:
    arithmetic = (ast.Constant, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop)
    if not all(isinstance(node, arithmetic) for node in ast.walk(expression)):
        return None
    value = eval(ast.unparse(expression), {})
    return value if isinstance(value, Literal) else None


def _reached(trees: Mapping[str, ast.Module], roots: set[str]) -> set[str]:
    reached: set[str] = set()
    waiting = list(roots)
    while waiting:
        if (name := waiting.pop()) in trees and name not in reached:
            reached.add(name)
            waiting += [name.rpartition(".")[0], *_imports(trees[name])]
    return reached


def _imports(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield str(node.module)
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def _drop_unnamed(trees: list[ast.Module], wanted: set[str]) -> bool:
    """Judges by name alone, so it may keep too much but never too little. True if anything went."""
    nodes = [list(ast.walk(tree)) for tree in trees]
    named = wanted | {name for module in nodes for node in module if (name := _named_across_modules(node))}
    dropped = False
    for tree, module in zip(trees, nodes, strict=True):
        live = named | (loaded := {n.id for n in module if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)})
        for statement in tree.body:
            if isinstance(statement, ast.ImportFrom | ast.Import):
                used = [alias for alias in statement.names if (alias.asname or alias.name).split(".")[0] in loaded]
                dropped |= len(used) < len(statement.names)
                statement.names = used
        scopes: list[ast.Module | ast.ClassDef] = [
            tree,
            *(each for each in tree.body if isinstance(each, ast.ClassDef)),
        ]
        for scope in scopes:
            kept = [statement for statement in scope.body if _is_needed(statement, live)]
            dropped |= len(kept) < len(scope.body)
            scope.body = kept or [ast.Pass()]
    return dropped


def _named_across_modules(node: ast.AST) -> str | None:
    match node:
        case ast.Attribute(attr=name) | ast.alias(name=name) | ast.Constant(value=str(name)):
            return name
    return None


def _is_needed(statement: ast.stmt, live: set[str]) -> bool:
    match statement:
        case ast.ImportFrom(names=names) | ast.Import(names=names):
            return bool(names)
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Assign(targets=[ast.Name(id=name)]):
            return name in live or name.startswith("__")
    return True


def _shorten_names(nodes: list[ast.AST], keywords: Collection[str]) -> None:
    """A name gets the same short one everywhere, and that one stands for nothing else, so scopes cannot matter."""
    fixed = {*keywords, *dir(builtins), *keyword.kwlist, "self"}  # `self` costs nothing: the interpreter has it
    variables: list[ast.Name | ast.arg] = []
    attributes: list[ast.Attribute] = []
    for node in nodes:
        match node:
            case ast.Name() | ast.arg():
                variables.append(node)
            case ast.Attribute():
                attributes.append(node)
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.keyword(arg=str(name)):
                fixed.add(name)
            case ast.Constant(value=str(name)) | ast.ExceptHandler(name=str(name)):
                fixed.add(name)
            case ast.alias(name=name, asname=other):
                fixed |= {name.split(".")[0], other or name}
            case ast.Global(names=names) | ast.Nonlocal(names=names):
                fixed.update(names)
        if isinstance(node, ast.Module | ast.ClassDef):  # others reach these variables as attributes
            targets = [target for each in node.body if isinstance(each, ast.Assign) for target in each.targets]
            fixed |= {name.id for target in targets for name in ast.walk(target) if isinstance(name, ast.Name)}
    taken = fixed | {_spelling(node) for node in variables} | {node.attr for node in attributes}
    candidates = ("".join(letters) for length in (1, 2) for letters in product(ascii_letters, repeat=length))
    unused = [name for name in candidates if name not in taken]

    def short_names(names: Iterable[str]) -> dict[str, str]:
        return dict(zip((name for name, _ in Counter(names).most_common() if name not in fixed), unused, strict=False))

    # Variables and attributes never meet, so they can share their short names.
    short = short_names(node.arg for node in variables if isinstance(node, ast.arg))
    for variable in variables:
        setattr(variable, variable._fields[0], short.get(_spelling(variable), _spelling(variable)))
    short = short_names(node.attr for node in attributes if _is_private(node.attr))
    for attribute in attributes:
        attribute.attr = short.get(attribute.attr, attribute.attr)


def _is_private(name: str) -> bool:
    return name.startswith("_") and not name.startswith("__")


def _spelling(variable: ast.Name | ast.arg) -> str:
    return variable.id if isinstance(variable, ast.Name) else variable.arg
