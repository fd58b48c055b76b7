"""Lets many classes share one, since a class takes about 100 bytes of heap before its first method.

Classes can share if no two have a method of one name. Each object keeps its own attributes, which hide any method of
theirs that came from another class. A constructor becomes a plain function, under the name of its class.
A base class with a single heir becomes part of that.
"""

import ast
from collections import Counter
from collections.abc import Iterator, Mapping

from motelife.fleet.flashing.linker.moved_code import written

_MOST_METHODS = 37  # one of the sizes of MicroPython's tables. A larger one would be slower to search.


def merge_classes(bundles: Mapping[str, ast.Module]) -> list[set[str]]:
    """In place, and within each bundle. Returns the methods of each shared class.

    Those that share one all get its name, but stay statements of their own until `join_namesakes`.
    """
    _absorb_bases(bundles)
    distinct = {name for tree in bundles.values() for name in _needed_as_classes(tree)}
    shared: list[set[str]] = []
    new_names: dict[str, str] = {}
    for tree in bundles.values():
        classes = [each for each in tree.body if isinstance(each, ast.ClassDef) and _is_plain(each)]
        namesakes = Counter(each.name for each in tree.body if isinstance(each, ast.ClassDef))
        for group in _groups([each for each in classes if each.name not in distinct and namesakes[each.name] == 1]):
            if len(group) > 1:
                for owner in group:
                    at = tree.body.index(owner)
                    tree.body[at : at + 1] = statements = _renamed(owner, f"Shared{len(shared)}")
                    if len(statements) == 1:  # it has no constructor to take its name
                        new_names[owner.name] = f"Shared{len(shared)}"
                shared.append(_method_names(group))
    for node in (node for tree in bundles.values() for node in ast.walk(tree)):
        if isinstance(node, ast.Name):
            node.id = new_names.get(node.id, node.id)
        elif isinstance(node, ast.alias):
            node.name, node.asname = new_names.get(node.name, node.name), new_names.get(node.asname or "", node.asname)
    return shared


def join_namesakes(tree: ast.Module) -> None:
    """In place. A class whose name an earlier one has gives that its methods, each where it stands in the source."""
    names: set[str] = set()
    body: list[ast.stmt] = []
    for statement in tree.body:
        if not isinstance(statement, ast.ClassDef):
            body.append(statement)
        elif statement.name in names:
            for member in statement.body:
                if isinstance(member, ast.FunctionDef):
                    name, member.name = member.name, "_"
                    body += [member, *written(f"{statement.name}.{name} = _")]
                elif isinstance(member, ast.Assign):
                    owner = ast.Name(statement.name, ast.Load())
                    member.targets = [ast.Attribute(owner, ast.unparse(each), ast.Store()) for each in member.targets]
                    body.append(member)
                elif not isinstance(member, ast.Pass):
                    body.append(member)
        else:
            names.add(statement.name)
            body.append(statement)
    tree.body = body


def _absorb_bases(bundles: Mapping[str, ast.Module]) -> None:
    """Where the heir overrides nothing, and its constructor is the only other code that names the bases."""
    nodes = [node for tree in bundles.values() for node in ast.walk(tree)]
    uses = Counter(node.id for node in nodes if isinstance(node, ast.Name))
    for tree in bundles.values():
        classes = {each.name: each for each in tree.body if isinstance(each, ast.ClassDef)}
        for heir in classes.values():
            bases = [classes[name] for name in map(ast.unparse, heir.bases) if name in classes]
            calls = {ast.unparse(node.func): node for node in ast.walk(heir) if isinstance(node, ast.Call)}
            family = [*bases, heir]
            if not (
                len(bases) == len(heir.bases) > 0
                and all(_is_plain(each) and uses[each.name] == 2 and f"{each.name}.__init__" in calls for each in bases)
                and all(map(_constructor_of, bases))
                and len(_method_names(family)) == sum(len(_method_names([each])) for each in family)
            ):
                continue
            heir.bases = []
            for base in bases:
                calls[f"{base.name}.__init__"].func = ast.Name(base.name, ast.Load())
                constructor = _constructor_of(base)
                assert constructor
                base.body = [each for each in base.body if each is not constructor] or [ast.Pass()]
                constructor.name, base.name = base.name, heir.name
                tree.body.insert(tree.body.index(base), constructor)


def _needed_as_classes(tree: ast.Module) -> Iterator[str]:
    """Every name that is used in any other way than being called from inside a function."""
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    inner = (node for function in functions for statement in function.body for node in ast.walk(statement))
    called = {id(node.func) for node in inner if isinstance(node, ast.Call)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and id(node) not in called:
            yield node.id
        elif isinstance(node, ast.alias) and node.asname not in (None, node.name):
            yield node.name


def _is_plain(owner: ast.ClassDef) -> bool:
    """It defines only ordinary methods, and a constructor that runs to its end."""

    def is_plain(member: ast.stmt) -> bool:
        if not isinstance(member, ast.FunctionDef):
            return not (isinstance(member, ast.ClassDef) or any(map(_is_bound, ast.walk(member))))
        if member.decorator_list:
            return False
        if member.name == "__init__":
            own = (each for each in member.body if not isinstance(each, ast.FunctionDef))
            return not any(isinstance(node, ast.Return) for statement in own for node in ast.walk(statement))
        return not member.name.startswith("__")

    return not (owner.bases or owner.decorator_list) and all(map(is_plain, owner.body))


def _is_bound(node: ast.AST) -> bool:
    return isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)


def _constructor_of(owner: ast.ClassDef) -> ast.FunctionDef | None:
    return next((each for each in owner.body if isinstance(each, ast.FunctionDef) and each.name == "__init__"), None)


def _method_names(classes: list[ast.ClassDef]) -> set[str]:
    return {each.name for owner in classes for each in owner.body if isinstance(each, ast.FunctionDef)} - {"__init__"}


def _groups(classes: list[ast.ClassDef]) -> list[list[ast.ClassDef]]:
    """Each class joins the first group that can take it."""
    groups: list[list[ast.ClassDef]] = []
    for owner in classes:
        own = _method_names([owner])
        for group in groups:
            theirs = _method_names(group)
            if not own & theirs and len(own | theirs) <= _MOST_METHODS:
                group.append(owner)
                break
        else:
            groups.append([owner])
    return groups


def _renamed(owner: ast.ClassDef, shared: str) -> list[ast.stmt]:
    """Its constructor as a function with the class's old name, and the rest of the class."""
    [renamed] = written(f"class {shared}: pass")
    assert isinstance(renamed, ast.ClassDef)
    members = owner.body[1:] if ast.get_docstring(owner) else owner.body
    constructor = _constructor_of(owner)
    renamed.body = [each for each in members if each is not constructor] or renamed.body
    if not constructor:
        return [renamed]
    own, first = constructor.args.args.pop(0).arg, constructor.body[0]
    [creation] = written(f"{own} = {shared}()")
    if isinstance(first, ast.Assign | ast.Expr):  # sharing that line keeps the others on their sources' lines
        ast.copy_location(creation, first)
    constructor.name, constructor.body = owner.name, [creation, *constructor.body, *written(f"return {own}")]
    return [constructor, renamed]
