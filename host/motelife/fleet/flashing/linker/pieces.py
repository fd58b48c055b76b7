"""Cuts the main bundle into pieces that are imported one by one, with a collection after each.

Importing leaves a hole of 32 bytes beside each function, too small for nearly everything else. Those of one large file
would waste 7 kB. A piece reuses the holes of the piece before it, so only the last one's remain.
"""

import ast
from collections.abc import Mapping

from motelife.fleet.flashing.linker.moved_code import top_level_names, written

_FUNCTIONS = 96  # in a piece, about. Each piece's own tables take about 400 bytes.


def cut_up(bundles: Mapping[str, ast.Module], main: str, entry_points: list[str]) -> dict[str, ast.Module]:
    """The last piece keeps the bundle's name. Each of the other `entry_points` begins by importing them all."""
    bodies = _bodies(bundles[main].body)
    pieces = {f"{main}{number}": ast.Module(body, []) for number, body in enumerate(bodies[:-1])}
    pieces[main] = ast.Module(bodies[-1], [])
    homes: dict[str, str] = {}
    for name, piece in pieces.items():
        own = top_level_names(piece)
        borrowed = sorted(_variables(piece) & homes.keys() - own)
        piece.body[:0] = [ast.ImportFrom(homes[each], [ast.alias(each)], 0) for each in borrowed]
        homes |= dict.fromkeys(own, name)
    for name, tree in bundles.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module == main and name != main:
                node.module = homes[node.names[0].name]
        if name in entry_points:
            tree.body[:0] = written("import gc\n" + "".join(f"import {piece}\ngc.collect()\n" for piece in pieces))
    return {**bundles, **pieces}


def _bodies(statements: list[ast.stmt]) -> list[list[ast.stmt]]:
    """No piece uses a name that only a later one defines, and a method stays with the line that installs it."""
    defined = [top_level_names(ast.Module([statement], [])) for statement in statements]
    everywhere = set().union(*defined)
    bodies: list[list[ast.stmt]] = [[]]
    known: set[str] = set()
    used: set[str] = set()
    counts = [sum(isinstance(node, ast.FunctionDef) for node in ast.walk(statement)) for statement in statements]
    functions, share = 0, sum(counts) / max(1, round(sum(counts) / _FUNCTIONS))
    for statement, names, count in zip(statements, defined, counts, strict=True):
        if functions >= share and used <= known and isinstance(statement, ast.FunctionDef | ast.ClassDef):
            bodies.append([])
            functions = 0
        bodies[-1].append(statement)
        known |= names
        used |= _variables(statement) & everywhere
        functions += count
    return bodies


def _variables(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
