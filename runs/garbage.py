"""Python's search for cycles among objects, in the processes that are ipmtwin's own."""

import atexit
import gc

_NEW_OBJECTS = 50_000  # between searches. Python's own 700 has it search the libraries as they load


def collect_garbage_seldom() -> None:
    gc.set_threshold(_NEW_OBJECTS)
    atexit.register(gc.freeze)  # or leaving takes as long as several searches
