"""Has a board store the names of all its jobs at boot, while its heap is still in one piece.

MicroPython keeps each name for good, in pools that double in size. Otherwise the first job to fill a pool would need a
hole of over a kilobyte for the next, and a busy heap has none: that job could not be loaded until the node restarted.
"""

import ast
from collections.abc import Iterator, Mapping

from motelife.fleet.flashing.linker.moved_code import top_level_names, written
from motelife.fleet.flashing.linker.rom_names import ROM_NAMES

_LONGEST_INTERNED_STRING = 10  # the compiler keeps a longer one as an object, which goes with its module


def interning_module(bundles: Mapping[str, ast.Module], folder: str) -> ast.Module:
    """Importing it stores these bundles' names. `folder` holds their files, and each file's path is a name too."""
    names = {name for tree in bundles.values() for name in _names(tree)} - set(ROM_NAMES)
    names |= {*bundles, *(f"{folder}/{name.replace('.', '/')}.mpy" for name in bundles)}
    # One string takes far less heap than one for each. Looking an attribute up stores its name.
    listed = "\0".join(sorted(names))
    return ast.Module(written(f"for _ in {listed!r}.split('\\0'):\n hasattr(None, _)"), [])


def import_once(tree: ast.Module, name: str) -> None:
    """In place, has `tree` begin by running that module and freeing its heap."""
    tree.body[:0] = written(f"import gc, sys\n__import__({name!r})\ndel sys.modules[{name!r}]\ngc.collect()")


def _names(tree: ast.Module) -> Iterator[str]:
    yield from top_level_names(tree)
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(attr=name) | ast.arg(arg=name) | ast.FunctionDef(name=name) | ast.keyword(arg=str(name)):
                yield name
            case ast.Constant(value=str(text)) if len(text) <= _LONGEST_INTERNED_STRING:
                yield text
