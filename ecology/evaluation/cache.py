"""Where compiled code is kept between runs. Without a usable cache, each process compiles for itself."""

import logging
import multiprocessing
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import platformdirs
from numba import config, njit

_settings: Any = config  # numba adds its settings at run time, where mypy cannot see them
_told = False


def cache_folder() -> Path:
    """Raises OSError for a user without a home."""
    try:
        if chosen := os.environ.get("IPMTWIN_CACHE"):
            return Path(chosen).expanduser().absolute()
        return Path(platformdirs.user_cache_dir("ipmtwin")).expanduser()
    except (RuntimeError, LookupError, ValueError) as error:
        raise OSError("there is no home folder") from error


def tell_of_no_cache(error: Exception) -> None:
    global _told
    if not _told and multiprocessing.parent_process() is None:
        _told = True
        logging.getLogger(__name__).warning(
            "Compiled code cannot be kept (%s), so each run compiles it again. Results are the same. "
            "To keep it, set the environment variable IPMTWIN_CACHE to a folder that you can write in.",
            error,
        )


def cached_njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`njit`, cached in the user's cache folder.

    Numba's default is beside the source. pip leaves such files behind when it uninstalls,
    and their folder then hides a later editable install.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        compiled = njit(**options)(function)
        try:
            from .cache_files import CheckedCache

            folder = Path(_settings.CACHE_DIR or cache_folder())  # a user may have set NUMBA_CACHE_DIR
            compiled._cache = CheckedCache(function, folder, tell_of_no_cache)
        except Exception as error:  # no home, or a numba whose private parts have changed
            tell_of_no_cache(error)
        return compiled

    return decorate
