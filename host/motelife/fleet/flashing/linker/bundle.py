"""Joins modules that always load together, since each module's tables and dictionary take room on a board's heap."""

import ast
import builtins
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

Symbol = tuple[str, str]  # a module, and a name that it defines
Trees = Mapping[str, ast.Module]

_SCOPES = (ast.FunctionDef, ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def bundle(trees: Trees, roots: Sequence[str], resident: Sequence[str]) -> dict[str, ast.Module]:
    """A module joins the first root that needs it, and the `resident` ones join the first of all.

    Any other module that some function imports is a root too.
    """
    late = [name for tree in trees.values() for name in _late_imports(tree, trees) if name not in resident]
    all_roots = list(dict.fromkeys((roots[0], *(name for name in late if name not in roots), *roots[1:])))
    homes: dict[str, str] = {}
    for module, root in (*((module, roots[0]) for module in resident), *zip(all_roots, all_roots, strict=True)):
        _settle(module, root, all_roots, trees, homes)
    names = _unique_names(trees)
    bundles: dict[str, ast.Module] = {}
    for module, root in homes.items():
        linker = _Linker(module, trees, homes, names)
        body = [linker.visit(statement) for statement in trees[module].body if not any(_imported(statement, trees))]
        borrowed = [ast.ImportFrom(homes[each[0]], [ast.alias(names[each])], 0) for each in sorted(linker.borrowed)]
        bundles.setdefault(root, ast.Module([], [])).body += borrowed + body
    return bundles


def _imported(statement: ast.AST, trees: Trees) -> Iterator[tuple[str, str, str | None]]:
    """For an import of our own: the local name, the module, and the name in it unless it is the module itself."""
    if isinstance(statement, ast.ImportFrom) and statement.module in trees:
        for alias in statement.names:
            local, inner = alias.asname or alias.name, f"{statement.module}.{alias.name}"
            yield (local, inner, None) if inner in trees else (local, str(statement.module), alias.name)


def _late_imports(tree: ast.Module, trees: Trees) -> list[str]:
    inner = [node for statement in tree.body for node in ast.walk(statement) if node is not statement]
    return [module for node in inner for _, module, _ in _imported(node, trees)]


def _settle(module: str, root: str, roots: Sequence[str], trees: Trees, homes: dict[str, str]) -> None:
    """Leaves `homes` in an order in which the modules can run."""
    if module not in homes:
        for statement in trees[module].body:
            for _, needed, _ in _imported(statement, trees):
                _settle(needed, needed if needed in roots else root, roots, trees, homes)
        homes[module] = root


def flatten(bundles: Trees, kept: Collection[str], prefix: str) -> dict[str, ast.Module]:
    """Takes the bundles out of their packages, which would each take heap. Strings that name a bundle follow it."""
    names = {name: name if name in kept else prefix + name.rpartition(".")[2] for name in bundles}
    assert len(set(names.values())) == len(names), "two bundles would have one name"
    for node in (node for tree in bundles.values() for node in ast.walk(tree)):
        if isinstance(node, ast.ImportFrom) and node.module in names:
            node.module = names[node.module]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            node.value = names.get(node.value, node.value)
    return {names[name]: tree for name, tree in bundles.items()}


def _bound_in(scope: ast.AST) -> set[str]:
    """The names that belong to this scope, and not to one inside it or to the module."""
    bound: set[str] = set()
    declared: set[str] = set()
    waiting = list(ast.iter_child_nodes(scope))
    while waiting:
        match node := waiting.pop():
            case ast.Name(id=name, ctx=ast.Store()) | ast.arg(arg=name) | ast.ExceptHandler(name=str(name)):
                bound.add(name)
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                bound.add(name)
            case ast.Global(names=names):
                declared.update(names)
        if not isinstance(node, (*_SCOPES, ast.ClassDef)):
            waiting += ast.iter_child_nodes(node)
    return bound - declared


def _unique_names(trees: Trees) -> dict[Symbol, str]:
    """A name that could mean anything else gets its module's name in front."""
    symbols = [(module, name) for module, tree in trees.items() for name in sorted(_bound_in(tree))]
    meanings = Counter([*(name for _, name in symbols), *dir(builtins)])
    for node in (node for tree in trees.values() for node in ast.walk(tree)):
        if isinstance(node, _SCOPES):
            meanings.update(_bound_in(node))
        elif isinstance(node, ast.Import | ast.ImportFrom) and not any(_imported(node, trees)):
            meanings.update(alias.asname or alias.name for alias in node.names)
    names = {(m, name): name if meanings[name] == 1 else f"{m.rpartition('.')[2]}_{name}" for m, name in symbols}
    renamed = [unique for (_, name), unique in names.items() if unique != name]
    assert len(set(renamed) - meanings.keys()) == len(renamed), "two names in the firmware would become one"
    return names


class _Linker(ast.NodeTransformer):
    """Makes one module's code name everything as its bundle does."""

    def __init__(self, module: str, trees: Trees, homes: Mapping[str, str], names: Mapping[Symbol, str]) -> None:
        self.borrowed: set[Symbol] = set()  # from other bundles
        self._module, self._trees, self._homes, self._names = module, trees, homes, names
        self._symbols = {name: (module, name) for owner, name in names if owner == module}
        self._modules: dict[str, str] = {}
        for local, owner, name in (each for statement in trees[module].body for each in _imported(statement, trees)):
            if name:
                self._symbols[local] = owner, name
            else:
                self._modules[local] = owner
        self._shadowed: set[str] = set()

    def visit(self, node: ast.AST) -> ast.stmt:
        outer = self._shadowed
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and node in self._trees[self._module].body:
            node.name = self._names[self._module, node.name]
        if isinstance(node, _SCOPES):
            self._shadowed = outer | _bound_in(node)
        result: ast.stmt = super().visit(node)
        self._shadowed = outer
        return result

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self._shadowed:
            return node
        assert node.id not in self._modules, f"{self._module} uses the module {node.id} as a value"
        return self._name_of(self._symbols[node.id], node.ctx) if node.id in self._symbols else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and node.value.id in self._modules.keys() - self._shadowed:
            return self._name_of((self._modules[node.value.id], node.attr), node.ctx)
        return self.generic_visit(node)

    def visit_Global(self, node: ast.Global) -> ast.AST:
        return ast.Global([self._names[self._module, name] for name in node.names])

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST:
        if not (imported := list(_imported(node, self._trees))):
            return node
        aliases = [ast.alias(self._names[owner, str(name)], local) for local, owner, name in imported]
        return ast.copy_location(ast.ImportFrom(self._homes[imported[0][1]], aliases, 0), node)

    def _name_of(self, symbol: Symbol, context: ast.expr_context) -> ast.Name:
        if self._homes[symbol[0]] != self._homes[self._module]:
            self.borrowed.add(symbol)
        return ast.Name(self._names[symbol], context)
