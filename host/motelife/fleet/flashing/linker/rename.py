"""Gives the firmware's names short ones, and as few different ones as possible.

A board keeps each name once, in about 16 bytes of heap, unless the interpreter has that name already. So the new names
are borrowed from its built-in modules, and a traceback's function names mean nothing. Two attributes can have the same
name if no class has both. That takes each class to declare all of its attributes, which the type checker holds it to.
"""

import ast
import builtins
import io
import keyword
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import product
from string import ascii_letters, ascii_uppercase

from motelife.fleet.flashing.linker.moved_code import MOVED_METHODS, moved_lists
from motelife.fleet.flashing.linker.rom_names import ROM_NAMES

# An attribute with one of these names may be a built-in object's, whatever the firmware defines.
_BUILT_IN_ATTRIBUTES = {
    "digest",
    *(name for kind in (bytearray, bytes, dict, int, io.BufferedRandom, list, str) for name in dir(kind)),
}
_BY_NAME = ("delattr", "getattr", "hasattr", "setattr")
_PARAMETER_NAMES = 24  # the most that one function has, with its inner ones
_ATTRIBUTE_NAMES = 64  # more than any class has, and as many as the interpreter's cache of lookups tells apart
_OTHER_NAMES = ["".join(letters) for letters in product(ascii_uppercase, ascii_letters)]


def port_names(trees: Iterable[ast.Module]) -> set[str]:
    """For the modules that talk to the port: the attributes that may be those of the port's objects."""
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    return {node.attr for node in nodes if ast.unparse(node.value) not in ("self", "board")}


def separate_private_names(bundles: Mapping[str, ast.Module]) -> list[set[str]]:
    """In place, gives each class private names that no other has. Returns each class's attributes."""
    nodes = [node for tree in bundles.values() for node in ast.walk(tree)]
    reached = set(_spelt_elsewhere(nodes, bundles))
    attributes = []
    for number, family in enumerate(_families([node for node in nodes if isinstance(node, ast.ClassDef)])):
        inner = [node for owner in family for node in ast.walk(owner)]
        members = [each for owner in family for each in owner.body]
        declared = {
            node.attr for node in inner if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self"
        }
        declared |= {each.name for each in members if isinstance(each, ast.FunctionDef)}
        declared |= {ast.unparse(each.target) for each in members if isinstance(each, ast.AnnAssign)}
        own = {name: f"{name}_{number}" for name in declared - reached - _class_variables(family) if _is_private(name)}
        _rename_attributes(inner, members, own)
        attributes.append({own.get(name, name) for name in declared})
        for owner in family:
            owner.body = [each for each in owner.body if not isinstance(each, ast.AnnAssign)] or [ast.Pass()]
    return attributes


def shorten_names(bundles: Mapping[str, ast.Module], attributes: list[set[str]], kept: Collection[str]) -> None:
    """In place. `attributes` are each class's, and `kept` are names that something outside the bundles uses."""
    trees = list(bundles.values())
    nodes = [node for tree in trees for node in ast.walk(tree)]
    fixed = {*kept, *keyword.kwlist, "self", MOVED_METHODS, *_spelt_elsewhere(nodes, bundles)}
    taken = {name for node in nodes if (name := _attribute_name(node) or _variable_name(node))}
    named = (ast.FunctionDef, ast.ExceptHandler, ast.alias)
    taken |= {node.name for node in nodes if isinstance(node, named) and node.name}
    pool = [name for name in (*ROM_NAMES, *_OTHER_NAMES) if name not in taken | fixed]
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    members = [each for owner in classes for each in owner.body]
    _rename_globals(trees, nodes, fixed | set(dir(builtins)), pool[_PARAMETER_NAMES:])
    unchanged = fixed | _BUILT_IN_ATTRIBUTES | _class_variables(classes)
    own = [{name for name in names - unchanged if not name.startswith("__")} for names in attributes]
    short = _share_names(nodes, own, pool[:_ATTRIBUTE_NAMES])
    _rename_attributes(nodes, members, short)
    for listed in _moved_names(nodes):
        listed.value = short.get(str(listed.value), listed.value)
    for function in (*members, *(each for tree in trees for each in tree.body)):
        if isinstance(function, ast.FunctionDef):
            _rename_parameters(function, fixed, pool[:_PARAMETER_NAMES])


def _share_names(nodes: list[ast.AST], classes: list[set[str]], pool: list[str]) -> dict[str, str]:
    """Each attribute takes the least used name that none of its classes has yet. Those in most classes go first."""
    uses = Counter(name for node in nodes if (name := _attribute_name(node)))
    loads = dict.fromkeys(pool, 0)
    short: dict[str, str] = {}
    for name in sorted(
        set().union(*classes), key=lambda name: (-sum(name in each for each in classes), -uses[name], name)
    ):
        beside = {short.get(other) for each in classes if name in each for other in each}
        short[name] = min((each for each in pool if each not in beside), key=loads.__getitem__)
        loads[short[name]] += uses[name]
    return short


def _moved_names(nodes: list[ast.AST]) -> list[ast.Constant]:
    return [item for items in moved_lists(nodes) for item in items if isinstance(item, ast.Constant)]


def _spelt_elsewhere(nodes: list[ast.AST], bundles: Collection[str]) -> Iterator[str]:
    """Names in `getattr` and keywords, those of other modules, and private ones that are reached from outside."""
    modules = {alias.asname or alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    classes = {node.name for node in nodes if isinstance(node, ast.ClassDef)}
    for node in nodes:
        match node:
            case ast.Call(func=ast.Name(id=function), args=[_, ast.Constant(value=str(name)), *_]):
                if function in _BY_NAME:
                    yield name
            case ast.keyword(arg=str(name)):
                yield name
            case ast.ImportFrom(module=module, names=aliases) if module not in bundles:
                yield from (name for alias in aliases for name in (alias.name, alias.asname) if name)
            case ast.Attribute(value=ast.Name(id=owner), attr=name) if owner in modules:
                yield name
            case ast.Attribute(value=owner, attr=name) if _is_private(name):
                if ast.unparse(owner) not in ("self", *classes):
                    yield name
            case ast.ClassDef(name=name) if name.endswith("Error"):  # users read these
                yield name


def _rename_globals(trees: list[ast.Module], nodes: list[ast.AST], fixed: set[str], pool: list[str]) -> None:
    """Bundling has made each of them differ from every local name."""
    definitions = [each for tree in trees for each in tree.body if isinstance(each, ast.FunctionDef | ast.ClassDef)]
    assignments = [each for tree in trees for each in tree.body if isinstance(each, ast.Assign)]
    own = {each.name for each in definitions}
    own |= {target.id for each in assignments for target in each.targets if isinstance(target, ast.Name)}
    short = _assign((name for node in nodes if (name := _variable_name(node)) in own), own - fixed, pool)
    for definition in definitions:
        definition.name = short.get(definition.name, definition.name)
    for node in nodes:
        if isinstance(node, ast.Name):
            node.id = short.get(node.id, node.id)
        elif isinstance(node, ast.alias):
            node.name, node.asname = short.get(node.name, node.name), short.get(node.asname or "", node.asname)
        elif isinstance(node, ast.Global):
            node.names = [short.get(name, name) for name in node.names]


def _rename_attributes(nodes: list[ast.AST], members: list[ast.stmt], names: Mapping[str, str]) -> None:
    for node in nodes:
        if isinstance(node, ast.Attribute):
            node.attr = names.get(node.attr, node.attr)
    for member in members:
        if isinstance(member, ast.FunctionDef):
            member.name = names.get(member.name, member.name)


def _rename_parameters(function: ast.FunctionDef, fixed: set[str], pool: list[str]) -> None:
    """Those of its inner functions too. Other local variables' names are not kept on a board at all."""
    nodes = list(ast.walk(function))
    parameters = [node.arg for node in nodes if isinstance(node, ast.arg)]
    short = _assign(parameters, set(parameters) - fixed, pool)
    for node in nodes:
        if isinstance(node, ast.Name):
            node.id = short.get(node.id, node.id)
        elif isinstance(node, ast.arg):
            node.arg = short.get(node.arg, node.arg)
        elif isinstance(node, ast.Nonlocal):
            node.names = [short.get(name, name) for name in node.names]


def _assign(uses: Iterable[str], names: set[str], pool: list[str]) -> dict[str, str]:
    """The most used get the first of the pool."""
    counts = Counter(uses)
    assert len(names) <= len(pool), "the firmware has more names than there are short ones"
    return dict(zip(sorted(names, key=lambda name: (-counts[name], name)), pool, strict=False))


def _families(classes: list[ast.ClassDef]) -> list[list[ast.ClassDef]]:
    """Classes whose objects may be the same. All that inherit from each other count as one family."""
    names = {owner.name for owner in classes}
    bases = {owner.name: {ast.unparse(base) for base in owner.bases} & names for owner in classes}
    related = {name for name, own in bases.items() if own}.union(*bases.values())
    return [
        [each for each in classes if each.name in related],
        *([each] for each in classes if each.name not in related),
    ]


def _class_variables(classes: list[ast.ClassDef]) -> set[str]:
    assignments = [each for owner in classes for each in owner.body if isinstance(each, ast.Assign)]
    return {target.id for each in assignments for target in each.targets if isinstance(target, ast.Name)}


def _attribute_name(node: ast.AST) -> str | None:
    return node.attr if isinstance(node, ast.Attribute) else None


def _variable_name(node: ast.AST) -> str | None:
    return node.id if isinstance(node, ast.Name) else node.arg if isinstance(node, ast.arg) else None


def _is_private(name: str) -> bool:
    return name.startswith("_") and not name.startswith("__")
