"""Takes `a, b = x, y` apart, where MicroPython would allocate a tuple for it each time.

Its compiler avoids that only for two or three values with no brackets round them, and `ast.unparse` writes brackets.
"""

import ast

_MOST_UNBRACKETED = 3


class ParallelAssignments(ast.NodeTransformer):
    """What it leaves can only be unparsed, so it has to come last."""

    def visit_Assign(self, node: ast.Assign) -> ast.AST | list[ast.Assign]:
        match node:
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=values)):
                if len(targets) != len(values) or any(isinstance(each, ast.Starred) for each in targets + values):
                    return node
                if not any(_may_read(value, target) for at, target in enumerate(targets) for value in values[at + 1 :]):
                    pairs = zip(targets, values, strict=True)
                    return [ast.copy_location(ast.Assign([target], value), node) for target, value in pairs]
                if 1 < len(values) <= _MOST_UNBRACKETED:
                    node.value = ast.Name(", ".join(f"({ast.unparse(value)})" for value in values), ast.Load())
        return node


def _may_read(value: ast.expr, target: ast.expr) -> bool:
    nodes = list(ast.walk(value))
    match target:
        case ast.Name(id=name):
            return any(isinstance(node, ast.Name) and node.id == name for node in nodes)
        case ast.Attribute(attr=name):
            return any(isinstance(node, ast.Call) or getattr(node, "attr", None) == name for node in nodes)
    return not isinstance(value, ast.Name | ast.Constant)
