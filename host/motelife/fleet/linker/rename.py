"""Gives the firmware's names short ones, and as few different ones as possible.

A board keeps each name once, in about 16 bytes of heap, unless the interpreter has that name already. So the new names
are borrowed from its built-in modules, and a traceback's function names mean nothing. Parameters and private attributes
mean something only in their own function or class, so the same few names serve them all.
"""

import ast
import builtins
import io
import keyword
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import product
from string import ascii_letters, ascii_uppercase

from motelife.fleet.linker.rom_names import ROM_NAMES

# An attribute with one of these names may be a built-in object's, whatever the firmware defines.
_BUILT_IN_ATTRIBUTES = {
    "digest",
    *(name for kind in (bytearray, bytes, dict, int, io.BufferedRandom, list, str) for name in dir(kind)),
}
_LOCAL_COUNT = 56  # the most private attributes of one class
_OTHER_NAMES = ["".join(letters) for letters in product(ascii_uppercase, ascii_letters)]


def port_names(trees: Iterable[ast.Module]) -> set[str]:
    """For the modules that talk to the port: their public attributes, which may be the port's, or typed at the REPL."""
    nodes = [node for tree in trees for node in ast.walk(tree)]
    return {name for node in nodes if (name := _attribute_name(node)) and not _is_private(name)} | {
        node.name for node in nodes if isinstance(node, ast.FunctionDef) and not _is_private(node.name)
    }


def shorten_names(bundles: Mapping[str, ast.Module], kept: Collection[str]) -> None:
    """In place. `kept` are names that something outside the bundles uses."""
    trees = list(bundles.values())
    nodes = [node for tree in trees for node in ast.walk(tree)]
    fixed = {*kept, *keyword.kwlist, "self", *_spelt_elsewhere(nodes, bundles)}
    taken = {name for node in nodes if (name := _attribute_name(node) or _variable_name(node))}
    taken |= {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ExceptHandler | ast.alias) and node.name}
    pool = [name for name in (*ROM_NAMES, *_OTHER_NAMES) if name not in taken | fixed]
    local, shared = pool[:_LOCAL_COUNT], pool[_LOCAL_COUNT:]
    classes = [node for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    _rename_globals(trees, nodes, fixed | set(dir(builtins)), shared)
    _rename_public_attributes(classes, nodes, fixed | _BUILT_IN_ATTRIBUTES, shared)
    for family in _families(classes):
        _rename_private_attributes(family, fixed, local)
    for scope in (*trees, *classes):
        for function in scope.body:
            if isinstance(function, ast.FunctionDef):
                _rename_parameters(function, fixed, local)


def _spelt_elsewhere(nodes: list[ast.AST], bundles: Collection[str]) -> Iterator[str]:
    """Names in strings and keywords, those of other modules, and private ones that are reached from outside."""
    modules = {alias.asname or alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    for node in nodes:
        match node:
            case ast.Constant(value=str(name)) | ast.keyword(arg=str(name)):
                yield name
            case ast.ImportFrom(module=module, names=aliases) if module not in bundles:
                yield from (name for alias in aliases for name in (alias.name, alias.asname) if name)
            case ast.Attribute(value=ast.Name(id=owner), attr=name) if owner in modules:
                yield name
            case ast.Attribute(value=owner, attr=name) if _is_private(name) and ast.unparse(owner) != "self":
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


def _rename_public_attributes(
    classes: list[ast.ClassDef], nodes: list[ast.AST], fixed: set[str], pool: list[str]
) -> None:
    methods = [each for owner in classes for each in owner.body if isinstance(each, ast.FunctionDef)]
    own = {node.attr for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)}
    own = {name for name in own | {method.name for method in methods} if not name.startswith("_")}
    _rename_attributes(nodes, methods, own - fixed - _class_variables(classes), pool)


def _rename_private_attributes(family: list[ast.ClassDef], fixed: set[str], pool: list[str]) -> None:
    nodes = [node for owner in family for node in ast.walk(owner)]
    methods = [each for owner in family for each in owner.body if isinstance(each, ast.FunctionDef)]
    own = {name for node in nodes if (name := _attribute_name(node)) and _is_private(name)}
    _rename_attributes(nodes, methods, own - fixed - _class_variables(family), pool)


def _rename_attributes(nodes: list[ast.AST], methods: list[ast.FunctionDef], names: set[str], pool: list[str]) -> None:
    short = _assign((name for node in nodes if (name := _attribute_name(node))), names, pool)
    for node in nodes:
        if isinstance(node, ast.Attribute):
            node.attr = short.get(node.attr, node.attr)
    for method in methods:
        method.name = short.get(method.name, method.name)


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
    return [[each for each in classes if each.name in related], *([each] for each in classes if each.name not in related)]


def _class_variables(classes: list[ast.ClassDef]) -> set[str]:
    assignments = [each for owner in classes for each in owner.body if isinstance(each, ast.Assign)]
    return {target.id for each in assignments for target in each.targets if isinstance(target, ast.Name)}


def _attribute_name(node: ast.AST) -> str | None:
    return node.attr if isinstance(node, ast.Attribute) else None


def _variable_name(node: ast.AST) -> str | None:
    return node.id if isinstance(node, ast.Name) else node.arg if isinstance(node, ast.arg) else None


def _is_private(name: str) -> bool:
    return name.startswith("_") and not name.startswith("__")
