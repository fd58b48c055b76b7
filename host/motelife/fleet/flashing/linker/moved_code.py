"""Moves code out of the main bundle into the one other bundle that needs it, so that it takes heap only with that.

Importing a bundle puts each method that was moved into it back on its class. The bundle's MOVED_METHODS lists them, so
that the firmware's `unload` can take them away again. This is how the constructors that run only at boot leave the
heap, and how a sink is spared the queue's code for sending.

Use is judged by name alone, so too much may stay, but never too little.
"""

import ast
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

MOVED_METHODS = "MOVED_METHODS"
_METHOD = "moved_method"  # what a moved method is called until its class has it


class _Unit(NamedTuple):
    owner: ast.ClassDef | None
    function: ast.FunctionDef


def move_code(bundles: Mapping[str, ast.Module], main: str, wanted: set[str]) -> None:
    """In place. `wanted` names the functions and methods of the main bundle that are called from outside."""
    tree = bundles[main]
    units = [unit for unit in _units(tree) if _may_move(unit)]
    movable = {id(unit.function) for unit in units}
    staying = _reach(
        units, {*wanted, *(f".{name}" for name in wanted), *_references(tree, movable), *_kept_as_values(units)}
    )
    needs = {name: _reach(units, _references(other, set())) for name, other in bundles.items() if name != main}
    arrivals: dict[str, list[_Unit]] = {name: [] for name in needs}
    for unit in units:
        if id(unit.function) in staying:
            continue
        users = {name for name in needs if id(unit.function) in needs[name]}
        homes = [name for name in users if not users & _imported_bundles(bundles[name])]
        if len(homes) <= 1:
            (unit.owner or tree).body.remove(unit.function)
        if len(homes) == 1:
            arrivals[homes[0]].append(unit)
    for owner in tree.body:
        if isinstance(owner, ast.ClassDef) and not owner.body:
            owner.body = [ast.Pass()]
    sources = dict.fromkeys(top_level_names(tree), main)
    sources |= {unit.function.name: name for name, own in arrivals.items() for unit in own if not unit.owner}
    for name, own in arrivals.items():
        _settle(own, name, bundles, main, sources)
    _hand_out_values(bundles, main)


def _hand_out_values(bundles: Mapping[str, ast.Module], main: str) -> None:
    """An import or a constant tuple that the main bundle does not use goes to each bundle that does."""
    tree = bundles[main]
    used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load)}
    used |= {name for node in ast.walk(tree) if isinstance(node, ast.Global) for name in node.names}
    sources: dict[str, str] = {}  # by the name that each defines
    for statement in list(tree.body):
        match statement:
            case ast.Import(names=aliases) | ast.ImportFrom(names=aliases):
                for alias in [each for each in aliases if (each.asname or each.name) not in used]:
                    start = f"from {statement.module} " if isinstance(statement, ast.ImportFrom) else ""
                    sources[alias.asname or alias.name] = f"{start}import {ast.unparse(alias)}"
                    aliases.remove(alias)
                if not aliases:
                    tree.body.remove(statement)
            case ast.Assign(targets=[ast.Name(id=name)], value=value) if name not in used:
                if all(isinstance(node, ast.Tuple | ast.Constant | ast.Load) for node in ast.walk(value)):
                    sources[name] = ast.unparse(statement)
                    tree.body.remove(statement)
    for other in bundles.values():
        for at, statement in enumerate(other.body):
            match statement:
                case ast.ImportFrom(module=module, names=[ast.alias(name=name)]) if module == main and name in sources:
                    [other.body[at]] = written(sources[name])


def declare_moved_methods(bundles: Mapping[str, ast.Module]) -> None:
    """In place, once the names are final. Otherwise a class's table would grow, for good, in the middle of a job."""
    owners = {each.name: each for tree in bundles.values() for each in tree.body if isinstance(each, ast.ClassDef)}
    for listed in moved_lists(node for tree in bundles.values() for node in tree.body):
        for owner, name in zip(listed[::2], listed[1::2], strict=True):
            owners[ast.unparse(owner)].body += written(f"{ast.literal_eval(name)} = None")


def moved_lists(nodes: Iterable[ast.AST]) -> Iterator[list[ast.expr]]:
    """The items of each MOVED_METHODS among these."""
    for node in nodes:
        match node:
            case ast.Assign(targets=[ast.Name(id=name)], value=ast.Tuple(elts=items)) if name == MOVED_METHODS:
                yield items


def _units(tree: ast.Module) -> Iterator[_Unit]:
    for statement in tree.body:
        if isinstance(statement, ast.FunctionDef):
            yield _Unit(None, statement)
        elif isinstance(statement, ast.ClassDef):
            yield from (_Unit(statement, each) for each in statement.body if isinstance(each, ast.FunctionDef))


def _may_move(unit: _Unit) -> bool:
    """The interpreter calls special methods unnamed, and `super` and `global` tie code to its place."""
    function = unit.function
    return not (
        (function.name.startswith("__") and function.name != "__init__")
        or function.decorator_list
        or any(isinstance(node, ast.Global) for node in ast.walk(function))
        or "super" in _references(function, set())
    )


def _references(node: ast.AST, skipped: set[int]) -> Iterator[str]:
    """Variables by their names, and attributes with a dot in front."""
    match node:
        case ast.Name(id=name) | ast.alias(name=name):
            yield name
        case ast.Attribute(attr=name) | ast.Constant(value=str(name)):
            yield "." + name
    # A class with a constructor of its own names its bases' there, if it runs them.
    has_constructor = isinstance(node, ast.ClassDef) and any(
        getattr(each, "name", "") == "__init__" for each in node.body
    )
    for child in ast.iter_child_nodes(node):
        if id(child) not in skipped and not (has_constructor and isinstance(child, ast.expr)):
            yield from _references(child, skipped)


def _kept_as_values(units: list[_Unit]) -> Iterator[str]:
    """What a constructor or a plain function names without calling. If moved, it would keep its new bundle alive."""
    classes = {unit.owner.name for unit in units if unit.owner}
    for owner, function in units:
        if not owner or function.name == "__init__":
            called = {id(node.func) for node in ast.walk(function) if isinstance(node, ast.Call)}
            for node in ast.walk(function):
                if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Load):
                    key = next(_references(node, set()))
                    if id(node) not in called and key not in classes:
                        yield key


def _key(unit: _Unit) -> str:
    """How code refers to it. A constructor runs wherever its class is named."""
    if unit.owner is None:
        return unit.function.name
    return unit.owner.name if unit.function.name == "__init__" else "." + unit.function.name


def _reach(units: list[_Unit], references: Iterable[str]) -> set[int]:
    by_key = defaultdict(list)
    for unit in units:
        by_key[_key(unit)].append(unit.function)
    waiting, reached = list(references), set()
    while waiting:
        for function in by_key.pop(waiting.pop(), ()):
            reached.add(id(function))
            waiting += _references(function, set())
    return reached


def _imported_bundles(tree: ast.Module) -> set[str | None]:
    return {statement.module for statement in tree.body if isinstance(statement, ast.ImportFrom)}


def top_level_names(tree: ast.Module) -> set[str]:
    names: set[str] = set()
    for statement in tree.body:
        match statement:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                names.add(name)
            case ast.Assign(targets=targets):
                names |= {target.id for target in targets if isinstance(target, ast.Name)}
            case ast.Import(names=aliases) | ast.ImportFrom(names=aliases):
                names |= {alias.asname or alias.name for alias in aliases}
    return names


def _settle(
    arrivals: list[_Unit], home: str, bundles: Mapping[str, ast.Module], main: str, sources: Mapping[str, str]
) -> None:
    """`sources` has the bundle that now holds each of the main bundle's names."""
    tree, functions = bundles[home], {unit.function.name for unit in arrivals if not unit.owner}
    for name, other in bundles.items():  # those who took a function from the main bundle now find it here
        for statement in list(other.body):
            if (
                isinstance(statement, ast.ImportFrom)
                and statement.module == main
                and statement.names[0].name in functions
            ):
                statement.module = home
                if name == home:
                    other.body.remove(statement)
    moved = [unit.function for unit in arrivals if not unit.owner]
    body: list[ast.stmt] = []
    listed = []
    for owner, function in arrivals:
        if owner:
            name, function.name = function.name, _METHOD
            body += [function, *written(f"{owner.name}.{name} = {_METHOD}")]
            listed.append(f"{owner.name}, {name!r}, ")
    if listed:  # only their classes may hold them
        body += written(f"del {_METHOD}\n{MOVED_METHODS} = ({''.join(listed)})")
    used = {name for statement in (*moved, *body) for name in _references(statement, set())}
    borrowed = sorted(used & sources.keys() - top_level_names(tree) - functions)
    tree.body = [*(ast.ImportFrom(sources[name], [ast.alias(name)], 0) for name in borrowed), *moved, *tree.body, *body]


def written(source: str) -> list[ast.stmt]:
    """With no line of any source file."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if hasattr(node, "lineno"):
            vars(node).update(lineno=0, end_lineno=0)
    return tree.body
