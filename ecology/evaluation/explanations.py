"""Word an exception that a user's rule raised."""

import traceback
from pathlib import Path

from ..parameters import explain_missing

_USUAL_SLIPS = {
    "truth value of an array": "it uses `if`, `and`, `or`, `min` or `max` on a trait. "
    "Use np.where, &, |, np.minimum, np.maximum",
    "converted to Python scalars": "it uses a function that takes one number only. "
    "Use np.exp and np.log, not math's",
    "is read-only": "it changes a trait in place. Write z = z + 1, not z += 1",
    "'functools.partial'": "it uses a quantity without calling it. Write x.name(), with brackets",
    "'Namespace' object is not subscriptable": "it uses [ ] on x, p or env. Write p.name, not p['name']",
    "'bitwise_xor'": "it uses ^ for a power. In Python that is **",
    "type(s) for ^": "it uses ^ for a power. In Python that is **",
}


def explain_failure(error: Exception) -> str:
    """Word an exception raised inside a user's rule, with the line that raised it."""
    text = explain_missing(error) if isinstance(error, AttributeError) else None
    if text is None:
        text = f"{type(error).__name__}: {error}"
        text = next((advice for sign, advice in _USUAL_SLIPS.items() if sign in text), text)
    return text.rstrip(".") + _users_line(error)


def _users_line(error: Exception) -> str:
    package = __name__.partition(".")[0]
    places = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] != package
    ]
    own = [place for place in places if place[0] == places[0][0]]  # not the libraries that it called
    return f" [{Path(own[-1][0]).name}, line {own[-1][1]}]" if own else ""
