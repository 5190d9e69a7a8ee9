"""Rewrite a model's import statements so that they find its own modules, whenever and wherever they run.

    import rates    becomes    with __modules__.shown("rates"): import rates

A function then refers to `__modules__` as to any other global, so pickles and fingerprints follow it.
"""

import ast
from collections.abc import Callable

from .users_code import IMPORTING_CALLS, PACKAGE, is_library

MODULES = "__modules__"
ALIAS = "_own_"  # starts the name of a module that is named like a library, since libraries need the real one
PICKLING = ("load", "loads", "dump", "dumps", "read_pickle", "to_pickle")  # they find classes by importing
_NUMBA = ("jit", "njit", "vectorize", "guvectorize", "cfunc")

Offers = Callable[[str], set[str] | None]  # the names in the user's module of this name, if there is one


def defined_names(tree: ast.Module, own_name: str) -> set[str]:
    """Those that a file defines, or takes from another than the library of its own name."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
        elif isinstance(node, ast.ImportFrom) and (node.module or "").partition(".")[0] != own_name:
            names |= {alias.asname or alias.name for alias in node.names}
    return names


def _names_used(tree: ast.Module, module: str) -> set[str]:
    """What a file takes from a module, by `from` or with a dot."""
    used, called = set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                top, *inner = alias.name.split(".")
                if top == module:
                    used |= set(inner[:1])
                    called |= set() if inner and alias.asname else {alias.asname or top}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            top, *inner = str(node.module).split(".")
            if top == module:
                used |= set(inner[:1] or (alias.name for alias in node.names))
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id in called:
            used.add(node.attr)
    return {name for name in used if name != "*" and not name.startswith("__")}


def _method(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Attribute(ast.Name(MODULES, ast.Load()), name, ast.Load()), list(arguments), [])


class _Redirect(ast.NodeTransformer):
    def __init__(self, tree: ast.Module, offers: Offers) -> None:
        imported = [
            alias.name for one in ast.walk(tree) if isinstance(one, ast.Import) for alias in one.names
        ]
        imported += [one.module for one in ast.walk(tree) if isinstance(one, ast.ImportFrom) and one.module]
        self.libraries = set(filter(is_library, {name.partition(".")[0] for name in imported}))
        # A file named like a library is meant if it has all that is asked of it. A stray script has not.
        self.namesakes = {
            name
            for name in self.libraries - {PACKAGE}
            if (offered := offers(name)) is not None and _names_used(tree, name) <= offered
        }

    def _shown(self, name: str, statements: list[ast.stmt], place: ast.stmt) -> ast.stmt:
        block = ast.With([ast.withitem(_method("shown", ast.Constant(name)))], statements)
        return ast.copy_location(block, place)

    def visit_Import(self, node: ast.Import) -> list[ast.stmt]:
        statements: list[ast.stmt] = []
        for alias in node.names:
            top = alias.name.partition(".")[0]
            if top in self.namesakes:
                names = [ast.alias(ALIAS + alias.name, alias.asname or top)]
                names += [] if alias.asname else [ast.alias(ALIAS + top, top)]
                statements.append(self._shown(ALIAS + top, [ast.Import(names)], node))
            elif top in self.libraries:
                statements.append(ast.copy_location(ast.Import([alias]), node))
            else:
                statements.append(self._shown(top, [ast.Import([alias])], node))
        return statements

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.stmt:
        top = "" if node.level else str(node.module).partition(".")[0]
        if top in self.namesakes:
            top, node.module = ALIAS + top, f"{ALIAS}{node.module}"
        return node if top in self.libraries else self._shown(top, [node], node)

    def visit_Call(self, node: ast.Call) -> ast.Call:
        self.generic_visit(node)
        called = getattr(node.func, "attr", getattr(node.func, "id", None))
        if called in IMPORTING_CALLS or called in PICKLING:
            node.func, node.args = _method("call").func, [node.func, *node.args]
        elif isinstance(node.func, ast.Name) and called == "exec" and len(node.args) == 1:
            node.args = [_method("redirected", *node.args)]
        elif called in _NUMBA and any(keyword.arg in ("cache", None) for keyword in node.keywords):
            node.func, node.args = _method("uncached").func, [node.func, *node.args]
        return node


def redirect_imports(tree: ast.Module, offers: Offers) -> ast.Module:
    return ast.fix_missing_locations(_Redirect(tree, offers).visit(tree))
