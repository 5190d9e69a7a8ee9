"""Settings for a process that is ipmtwin's own: a worker, or a command. Nothing heavy is imported here."""

import atexit
import gc
import os
import sys

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in _THREAD_LIMITS} | {"VECLIB_MAXIMUM_THREADS": "1"}
_NEW_OBJECTS = 50_000  # between searches for cycles. At Python's 700, libraries load slowly


def collect_garbage_seldom() -> None:
    gc.set_threshold(_NEW_OBJECTS)
    atexit.register(gc.freeze)  # or leaving takes as long as several searches


def use_one_thread() -> None:
    """Unless the user chose otherwise. Idle threads of linear algebra spin, on cores that workers need."""
    if "numpy" not in sys.modules:  # it reads these as it loads
        os.environ.update({name: one for name, one in ONE_THREAD.items() if name not in os.environ})
