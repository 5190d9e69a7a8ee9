"""Where compiled code is kept between runs."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import platformdirs
from numba import config, njit

_settings: Any = config  # numba adds its settings at run time, where mypy cannot see them


def cache_folder() -> Path:
    return Path(os.environ.get("IPMTWIN_CACHE") or platformdirs.user_cache_dir("ipmtwin"))


def cached_njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`njit`, cached in the user's cache folder.

    Numba's default is beside the source. pip leaves such files behind when it uninstalls,
    and their folder then hides a later editable install.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        # The setting is global, but is read only here, so other libraries keep their own.
        users_choice = _settings.CACHE_DIR
        _settings.CACHE_DIR = users_choice or str(cache_folder())
        try:
            return njit(cache=True, **options)(function)
        finally:
            _settings.CACHE_DIR = users_choice

    return decorate
