"""The modules beside a model file, kept apart from those of every other model.

Python keeps one module of each name for the whole process. So a model's modules are in `sys.modules` only
while one of its own import statements runs, and they travel to other processes by value.
"""

import ast
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from .import_statements import ALIAS, MODULES, PICKLING, defined_names, redirect_imports
from .module_copies import OwnModule, functions_used
from .users_code import (
    imports_in,
    is_current,
    is_installed,
    is_library,
    is_users_own,
    names_in,
    paths_in,
)

IMPORTING = threading.RLock()  # held while sys.modules shows one model's modules
_SHOWN: list["OwnModules"] = []


def is_in_a_result(folder: Path) -> bool:
    outer = folder.parent if folder.name == "model" else folder
    return (outer / "summary.json").is_file() and (outer / "scenario.toml").is_file()


def _top(name: str) -> str:
    return name.partition(".")[0]


def _locate(name: str, folders: Iterable[Path]) -> Path | None:
    """A module's file or, failing that, a folder of modules. Python's own finder caches what it has seen."""
    bare = None
    for folder in folders:
        with suppress(OSError):
            for path in (folder / name, folder / f"{name}.py"):
                file = path if path.suffix == ".py" else path / "__init__.py"
                # Windows and macOS would find Random.py when asked for random.py.
                if path.exists() and path.name in (entry.name for entry in folder.iterdir()):
                    if file.is_file():
                        return file
                    if bare is None and any(path.rglob("*.py")):
                        bare = path
    return bare


class OwnModules(MetaPathFinder):
    """One model's modules, and the finder that reads each from its source, once."""

    def __init__(self, folders: Sequence[Path] = (), modules: dict[str, ModuleType] | None = None) -> None:
        self.home = folders[0] if folders else None
        self.folders = list(folders)  # the model's, and those that it adds to sys.path
        self.modules = modules or {}
        self.sources: dict[Path, bytes] = {}
        self.in_functions: set[str] = set()  # the modules that rules import as they run
        self.shared: set[str] = set()  # those that the running program had imported, and the model uses too
        self.loading = False
        self._hidden: dict[str, ModuleType] = {}
        self._path_before: list[str] = []

    def late_modules(self) -> dict[str, ModuleType]:
        return {name: module for name, module in self.modules.items() if _top(name) in self.in_functions}

    def has(self, name: str) -> bool:
        """Whether an import of this name gets one of the model's own modules."""
        top = _top(name)
        return top in self.in_functions or (top not in self.shared and self._find(top) is not None)

    def __reduce__(self) -> tuple[Any, ...]:
        state = {name: vars(self)[name] for name in ("home", "folders", "in_functions", "shared")}
        return OwnModules, (), state | {"modules": self.late_modules()}

    # What a model's code calls.

    @contextmanager
    def shown(self, name: str = "") -> Iterator[None]:
        """Let `import` find these modules. `name` is about to be imported, perhaps for the first time."""
        with nullcontext() if self.loading else IMPORTING:  # the loading thread may be waiting for this one
            outermost = not _SHOWN or _SHOWN[-1] is not self
            around = self._hidden, self._path_before
            if outermost:
                self._show()
            try:
                self._adopt_folders()
                top = _top(name)
                if top and top not in self.modules and not self._shares(top) and self._find(top):
                    self._hide(top)
                yield
            finally:
                if outermost:
                    self._withdraw()
                    self._hidden, self._path_before = around

    def call(self, importer: Callable[..., Any], *given: Any, **named: Any) -> Any:
        """A function that imports, such as `importlib.import_module`."""
        name = given[0] if given else named.get("name")
        with self.shown(name if isinstance(name, str) and _top(name).isidentifier() else ""):
            return importer(*given, **named)

    def redirected(self, source: Any) -> Any:
        """What `exec` should run in place of this text."""
        if not isinstance(source, str | bytes):
            return source
        return compile(
            redirect_imports(ast.parse(source), lambda _: None), "<string>", "exec", dont_inherit=True
        )

    @staticmethod
    def uncached(decorator: Callable[..., Any], *given: Any, **named: Any) -> Any:
        """Numba's cache finds a module by its name, and misses an edit to any other that it uses."""
        return decorator(*given, **(named | {"cache": False} if "cache" in named else named))

    def _shares(self, top: str) -> bool:
        """A script that imported the same file may have set values in it, or may use its classes."""
        if self.loading and top not in self.shared and (found := self._find(top)):
            theirs = getattr(sys.modules.get(top), "__dict__", {})
            places = [theirs["__file__"]] if theirs.get("__file__") else theirs.get("__path__", ())
            if any(Path(place).resolve() == found for place in places) and is_current(self.folders):
                self.shared.add(top)
        return top in self.shared

    def _show(self) -> None:
        self._hidden, self._path_before = {}, list(sys.path)
        for top in {_top(name) for name in self.modules}:
            self._hide(top)
        sys.modules.update(self.modules)
        sys.meta_path.insert(0, self)
        _SHOWN.append(self)

    def _hide(self, top: str) -> None:
        if top in sys.modules and (is_users_own(top) or isinstance(sys.modules[top], OwnModule)):
            inner = list(sys.modules) if hasattr(sys.modules[top], "__path__") else [top]
            self._hidden |= {name: sys.modules.pop(name) for name in inner if _top(name) == top}

    def _withdraw(self) -> None:
        _SHOWN.pop()
        sys.meta_path.remove(self)
        for place in self._adopt_folders():
            sys.path.remove(place)
        for name in self.modules:
            sys.modules.pop(name, None)
        sys.modules.update(self._hidden)

    def _adopt_folders(self) -> list[str]:
        """Folders that the model has added to sys.path are its own too. Return those entries."""
        if self.home is None or sys.path == self._path_before:
            return []
        added = list(sys.path)
        for place in self._path_before:
            with suppress(ValueError):
                added.remove(place)
        added = [
            one for one in added if not is_installed(str(one)) and not any(Path(one).glob("*.dist-info"))
        ]
        for place in added:
            first = sys.path.index(place) < len(added)
            self._adopt(Path(place) if Path(place).is_dir() else self.home / place, first=first)
        return added

    def _adopt(self, folder: Path, *, first: bool) -> None:
        """In a result folder, the copies that it keeps come before anything outside it."""
        if self.home is not None and (folder := folder.resolve()) not in self.folders:
            first = first and (folder.is_relative_to(self.home) or not is_in_a_result(self.home))
            self.folders.insert(0 if first else len(self.folders), folder)

    # What Python's import calls.

    def _find(self, top: str) -> Path | None:
        if top.startswith(ALIAS):
            return _locate(top.removeprefix(ALIAS), self.folders)
        found = _locate(top, self.folders)
        return None if found is None or is_library(top) else found

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        package, _, last = name.rpartition(".")
        if package:
            found = _locate(last, map(Path, path or ())) if package in self.modules else None
        elif (found := self._find(name)) is None and not is_library(name):
            compiled = PathFinder.find_spec(name, list(map(str, self.folders)))
            return compiled if compiled and compiled.loader else None
        if found is None:
            return None
        spec = ModuleSpec(name, _Loader(name, found, self), origin=str(found))
        spec.has_location = found.is_file()
        if found.is_dir() or found.name == "__init__.py":
            spec.submodule_search_locations = [str(found if found.is_dir() else found.parent)]
        return spec

    def run(self, file: Path, scope: dict[str, Any]) -> None:
        """Run a file from its source. A .pyc file misses an edit of the same size in the same second."""
        if file not in self.sources:
            self.sources[file] = file.read_bytes()

        def offers(name: str) -> set[str] | None:
            found = _locate(name, self.folders)
            return None if found in (None, file, next(iter(self.sources))) else _offered(found)

        tree = redirect_imports(ast.parse(self.sources[file], str(file)), offers)
        code = compile(tree, str(file), "exec", dont_inherit=True)
        scope[MODULES] = self
        exec(code, scope)

    def import_ahead(self, model: Iterable[Any]) -> None:
        """Import now what its functions will import later, so that a model is whole once it is loaded."""
        searched: set[FunctionType] = set()
        while waiting := [
            one for one in functions_used([*model, *self.late_modules().values()]) if one not in searched
        ]:
            searched.update(waiting)
            for function in waiting:
                self._import_for(function.__code__, function.__globals__)

    def _import_for(self, code: CodeType, scope: dict[str, Any]) -> None:
        self._adopt_folders()
        if set(PICKLING) & set(names_in(code)):  # pickle may import any of them
            self.in_functions.update(map(_top, self.modules))
        for name, taken in imports_in(code, scope):
            if {"sys", "path"} <= set(names_in(code)):  # the function may add a folder first
                for folder in paths_in(code, scope):
                    if _locate(_top(name), [folder]):
                        self._adopt(folder, first=False)
            if _top(name) in self.modules or (not self._shares(_top(name)) and self._find(_top(name))):
                self.in_functions.add(_top(name))
                # The rule will report a failure, if it ever gets to that import.
                with self.shown(name), suppress(Exception, SystemExit):
                    __import__(name, fromlist=taken)


def _offered(found: Any) -> set[str]:
    """The names that a module or package has, without running it."""
    names = set()
    if found.is_dir() or found.name == "__init__.py":
        names = {entry.stem for entry in (found if found.is_dir() else found.parent).iterdir()}
    with suppress(OSError, SyntaxError, ValueError):
        names |= defined_names(ast.parse(found.read_bytes()), found.stem)
    return names


class _Loader(SourceFileLoader):
    def __init__(self, name: str, found: Path, owner: OwnModules) -> None:
        super().__init__(name, str(found))
        self.owner = owner

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = OwnModule(spec.name)
        vars(module)["__package__"] = spec.parent
        return module

    def exec_module(self, module: ModuleType) -> None:
        self.owner.modules[self.name] = module
        try:
            if Path(self.path).is_file():
                self.owner.run(Path(self.path), vars(module))
        except BaseException:
            del self.owner.modules[self.name]
            raise
