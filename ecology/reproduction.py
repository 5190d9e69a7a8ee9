"""The ways in which a species has young, and how breeding combines with survival."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple

from .distributions import Number

Rule = Callable[[Any, Any, Any], Any]  # rule(x, p, env): the animal, the parameters, this step's context

BIRTH_KINDS = ("independent", "survivors", "fatal", "survivors_fatal")
NEED_SURVIVAL, FATAL = ("survivors", "survivors_fatal"), ("fatal", "survivors_fatal")


@dataclass(frozen=True, eq=False)
class Reproduction:
    """One of several ways to reproduce, such as seeds or clones, for `Species(reproduction=[...])`.

    offspring: where its young start, as for a species.
    litter:    `Bernoulli`, `Poisson` or `NegativeBinomial` young. Default: one.
    breeding:  the probability of reproducing in this way, independently of the others. Default: 1.
    births:    "independent" of survival, or by "survivors" only. Default: as the species' births are.

    With neither `breeding` nor `births`, it happens whenever the species' own `breeding` does, so one
    flowering can give both seeds and seedlings.
    """

    name: str
    _: KW_ONLY
    offspring: Rule
    litter: Rule | None = None
    breeding: Rule | None = None
    births: Literal["independent", "survivors"] | None = None


class Way(NamedTuple):
    """A way to reproduce, with the names of its three rules in `Species.rules`.

    Its young get random `stream`s of their own. It is `shared` if it happens in the species' own breeding.
    """

    name: str
    stream: int
    breeding: str
    litter: str
    offspring: str
    needs_survival: bool

    @property
    def shared(self) -> bool:
        return self.breeding == "breeding"

    def breeds(self, survival: Number, breeding: Number) -> Number:
        """The probability that it happens; or whether it does, from arrays of true and false."""
        return survival * breeding if self.needs_survival else breeding


def either(one: Number, other: Number) -> Number:
    """The probability of at least one of two independent things."""
    return one + other - one * other
