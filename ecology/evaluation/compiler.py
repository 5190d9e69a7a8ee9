"""Compile a group of traced rules into one vectorised loop, cached on disk."""

import hashlib
import secrets
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba import njit

from ..distributions import Fixed, Normal
from ..litters import Litter
from ..parameters import Namespace
from ..species import Become
from . import simd
from .cache import cache_folder, cached_njit, tell_of_no_cache
from .tracing import Symbol, Trace, Untraceable

Builder = Callable[[list[np.ndarray]], Any]

_SOURCE = """\
from math import erfc, inf, nan
import numpy as np
from {simd} import choose, exp, log

def kernel(shared, first, second):
{before}
    for i in range(first.size):
{loop}
    return ({results})
"""


class Program:
    """`function(traits, p, env)` compiled. It returns the same nest of numbers and distributions."""

    def __init__(
        self, function: Callable[..., Any], p: Namespace, env: Namespace, trace: Trace | None = None
    ) -> None:
        trace = trace or Trace()
        traits = (Symbol(trace, "first[i]", varies=True), Symbol(trace, "second[i]", varies=True))
        outputs: list[Any] = []
        result = function(traits, trace.stand_in(p, "p"), trace.stand_in(env, "env"))
        self._build = _builder(result, outputs)
        stores = [trace.text(trace.number(output)) for output in outputs]
        trace.finish()
        self._kernel = _kernel(_source(trace, stores))
        self._read = trace.reader()

    def __call__(self, traits: np.ndarray, p: Namespace, env: Namespace) -> Any:
        return self._build(self._kernel(self._read(p, env), traits[0], traits[-1]))


def _builder(value: Any, outputs: list[Any]) -> Builder:
    """List the numbers in a rule's result, and return a function that puts arrays in their places."""
    if isinstance(value, Symbol | int | float | np.generic | np.ndarray):
        outputs.append(value)
        index = len(outputs) - 1
        return lambda arrays: arrays[index]
    if isinstance(value, tuple | list):
        parts, kind = [_builder(part, outputs) for part in value], type(value)
        return lambda arrays: kind([part(arrays) for part in parts])
    if isinstance(value, Become) and not isinstance(value.state, Symbol):
        traits, probability = _builder(value.traits, outputs), _builder(value.probability, outputs)
        return lambda arrays: Become(value.state, *traits(arrays), probability=probability(arrays))
    if isinstance(value, Normal | Fixed | Litter):
        fields = _builder([field for _, field, _ in value.fields()], outputs)
        return lambda arrays: value.with_fields(fields(arrays))
    raise Untraceable


def _source(trace: Trace, stores: list[str]) -> str:
    lines = [(symbol.varies, f"{symbol.name} = {code}") for code, symbol in trace.symbols.items()]
    before = [line for varies, line in lines if not varies]
    before += [f"out{k} = np.empty(first.size)" for k in range(len(stores))]
    loop = [line for varies, line in lines if varies]
    loop += [f"out{k}[i] = {store}" for k, store in enumerate(stores)]
    return _SOURCE.format(
        simd=simd.__name__,
        before="\n".join("    " + line for line in before),
        loop="\n".join("        " + line for line in loop),
        results="".join(f"out{k}, " for k in range(len(stores))),
    )


@cache
def _kernel(source: str) -> Callable[..., Any]:
    """Numba caches only functions that have a file. Its name also covers the code that gets inlined."""
    digest = hashlib.sha256(source.encode() + Path(simd.__file__).read_bytes()).hexdigest()[:20]
    jit: Callable[..., Any]
    name = f"ipmtwin_rules_{digest}"
    try:
        file, jit = str(_keep(source.encode(), cache_folder() / f"{name}.py")), cached_njit
    except OSError as error:
        tell_of_no_cache(error)
        file, jit = f"<{name}>", njit
    module = sys.modules[name] = ModuleType(name)
    exec(compile(source, file, "exec"), vars(module))  # never the file's text, which may be damaged
    return jit(**simd.OPTIONS)(module.kernel)


def _keep(content: bytes, path: Path) -> Path:
    def is_kept() -> bool:
        return path.is_file() and path.read_bytes() == content

    if not is_kept():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{secrets.token_hex(4)}")
        try:
            draft.write_bytes(content)
            draft.replace(path)
        except OSError:
            draft.unlink(missing_ok=True)
            if not is_kept():  # Windows cannot replace a file that another process has just made and opened
                raise
    return path
