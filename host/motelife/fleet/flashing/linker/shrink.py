"""Rewrites the firmware's source to take less of a board's heap, where every name and every unused function costs.

It does what MicroPython's `const` would, but across modules and with no mark in the source: UPPER_CASE constants are
written in where they are used. Then it drops the imports, functions and methods that nothing names, bundles the
modules, shortens the names, and moves code that only a rare job needs into that job's bundle.
"""

import ast
import builtins
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from motelife.fleet.flashing.linker.assignments import ParallelAssignments
from motelife.fleet.flashing.linker.bundle import bundle, flatten
from motelife.fleet.flashing.linker.interning import import_once, interning_module
from motelife.fleet.flashing.linker.merged_classes import join_namesakes, merge_classes
from motelife.fleet.flashing.linker.moved_code import declare_moved_methods, move_code, top_level_names, written
from motelife.fleet.flashing.linker.pieces import cut_up
from motelife.fleet.flashing.linker.rename import port_names, separate_private_names, shorten_names

Literal = int | str | bytes

BUNDLE_PREFIX = "ml_"  # so that no bundle hides a user's module

_NAMES = BUNDLE_PREFIX + "names"
_ONE_BYTE_NAMES = 126
# The modules that use the port's objects.
_PORT = re.compile(r"\.boards\.(?!selftest|rehearsal|renewal|restart|start|interface)")
# MicroPython itself calls these, on a file system and its files.
_FILE_METHODS = {"mount", "umount", "stat", "open", "readinto", "ioctl"}


class Program(NamedTuple):
    sources: Mapping[str, str]  # by module
    # A function for each of some modules. The first is the main one, and stays loaded. The second runs at boot.
    entry_points: Mapping[str, str]
    resident: Sequence[str] = ()  # modules that stay loaded with it, though it does not import them
    keywords: Collection[str] = ()  # parameters that data names, through `**`
    shared: Sequence[str] = ()  # modules that several jobs import. Each is a bundle, so that no job loads another.
    folder: str = ""  # on a board


def shrink(program: Program) -> dict[str, str]:
    return {name: ast.unparse(tree) for name, tree in shrunk_trees(program).items()}


def shrunk_trees(program: Program) -> dict[str, ast.Module]:
    """The bundles that the entry points need, by name. Statements keep their sources' line numbers."""
    sources, entry_points, resident, keywords, shared, folder = program
    trees = {name: _Untyped().visit(ast.parse(source)) for name, source in sources.items()}
    constants: dict[str, dict[str, Literal]] = {}
    for name in trees:
        _inline_constants(name, trees, constants)
    while True:
        trees = {name: trees[name] for name in sorted(_reached(trees, set(entry_points)))}
        if not _drop_unnamed(list(trees.values()), {*entry_points.values(), *_FILE_METHODS}):
            break
    kept = {*keywords, *entry_points.values(), *port_names(tree for name, tree in trees.items() if _PORT.search(name))}
    kept |= _FILE_METHODS
    main, *others = entry_points
    trees = bundle(trees, [*entry_points, *shared], resident)
    attributes = separate_private_names(trees)
    attributes += merge_classes(trees)
    move_code(trees, main, {entry_points[main]})
    shorten_names(trees, attributes, kept)
    for tree in trees.values():
        join_namesakes(tree)
    trees = flatten(trees, others, BUNDLE_PREFIX)
    main = BUNDLE_PREFIX + main.rpartition(".")[2]
    trees = cut_up(trees, main, others)
    declare_moved_methods(trees)
    if others:
        on_a_node = _reached(trees, {others[0]})
        trees[_NAMES] = interning_module({name: trees[name] for name in sorted(on_a_node)}, folder)
        import_once(trees[others[0]], _NAMES)
    for tree in trees.values():
        _join_imports(tree)
        _drop_class_labels(tree)
        _list_common_names_first(tree)
        _add_constant_object(tree)
        ParallelAssignments().visit(tree)
    return {name: ast.fix_missing_locations(tree) for name, tree in trees.items()}


class _Untyped(ast.NodeTransformer):
    """Removes what only type checkers read, so that it keeps nothing alive."""

    def visit_If(self, node: ast.If) -> ast.AST | None:
        return None if ast.unparse(node.test) == "TYPE_CHECKING" else self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        """A class's bare annotations stay for now, since they declare its attributes."""
        bare = ast.AnnAssign(node.target, ast.Constant(None), simple=1)
        return ast.copy_location(ast.Assign([node.target], node.value) if node.value else bare, node)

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


def _join_imports(tree: ast.Module) -> None:
    """The steps before write a statement for each name. One for each run of them is shorter, and quicker to import."""
    body: list[ast.stmt] = []
    run: dict[str | None, ast.ImportFrom] = {}  # by module
    for statement in tree.body:
        if not isinstance(statement, ast.ImportFrom):
            run = {}
        elif (first := run.setdefault(statement.module, statement)) is not statement:
            first.names = [*first.names, *statement.names]
            continue
        body.append(statement)
    tree.body = body


def _add_constant_object(tree: ast.Module) -> None:
    """A module's table of constant objects lies at the end of its table of names, in one allocation.

    If it is empty, the pointer to it can be that of the next object in the heap. The collector then keeps that object,
    and if it is a job's function, all of that job.
    """
    tree.body += written("__name__ is ...")


def _drop_class_labels(tree: ast.Module) -> None:
    """The compiler gives each class two entries that the firmware never reads. Its methods can have their 16 bytes."""
    for statement in tree.body:
        if isinstance(statement, ast.ClassDef):
            statement.body[:0] = written("del __module__, __qualname__")


def _list_common_names_first(tree: ast.Module) -> None:
    """Bytecode numbers a file's names in the order that they appear, and the first 128 take one byte instead of two.

    So the file starts with a statement that never runs, and that is dropped from the heap once the file is imported.
    """
    shared = top_level_names(tree) | set(dir(builtins))
    counts: Counter[str] = Counter()
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(attr=name) | ast.arg(arg=name) | ast.FunctionDef(name=name):
                counts[name] += 1
            case ast.Name(id=name) if name in shared:
                counts[name] += 1
    if len(counts) > _ONE_BYTE_NAMES:
        chain = ".".join(name for name, _ in counts.most_common(_ONE_BYTE_NAMES))
        [statement] = ast.parse(f"if not __name__: {chain}").body
        tree.body.insert(0, ast.increment_lineno(statement, -1))
