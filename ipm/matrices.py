"""A kernel as a plain matrix: which state and cell each of its rows stands for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..ecology.errors import InputError, unknown_name
from ..ecology.species import Species, State
from .density import Density
from .operators import Factors, Kernel


class BlockOrder(NamedTuple):
    """The states, and the traits by number from the one that changes slowest.

    Each state has a block of rows, unless they are `interleaved`: then each cell has a row for every state.
    """

    states: tuple[State, ...]
    traits: tuple[int, ...]
    interleaved: bool = False

    @classmethod
    def of(cls, species: Species, names: str | Sequence[State] = ()) -> "BlockOrder":
        """From the names of states and traits, the slowest first. Those left out keep the model's order."""
        given = [str(name).strip() for name in (names.split(",") if isinstance(names, str) else names)]
        known = [*map(str, species.states), *species.trait_names]
        folded = {name.casefold(): at for at, name in enumerate(known)}
        for name in given:
            if name.casefold() not in folded:
                raise unknown_name("state or trait in --blocks", name, known)
        places = [known.index(name) if name in known else folded[name.casefold()] for name in given]
        if len(set(places)) < len(places):
            raise InputError(f"--blocks {','.join(given)} has a name twice.")
        count, order = len(species.states), list(dict.fromkeys([*places, *range(len(known))]))
        states = tuple(species.states[at] for at in order if at < count) or species.state_list
        interleaved = bool(places) and places[0] >= count and min(places) < count
        return cls(states, tuple(at - count for at in order if at >= count), interleaved)

    def names(self, species: Species) -> list[str]:
        """As `of` takes them."""
        states = [str(state) for state in self.states if state is not None]
        traits = [species.trait_names[at] for at in self.traits]
        return [*traits, *states] if self.interleaved else [*states, *(traits if traits[1:] else ())]

    def places(self, density: Density) -> np.ndarray:
        """For each row, its place in `density.numbers.ravel()`. A state with no traits has one row."""
        species, cells = density.species, density.numbers.shape[1]
        within = np.arange(cells).reshape(density.mesh.shape).transpose(self.traits).ravel()
        blocks = [
            species.state_list.index(state) * cells + (within if species.has_traits(state) else within[:1])
            for state in self.states
        ]
        sized = [at for at, state in enumerate(self.states) if species.has_traits(state)]
        if self.interleaved and sized:
            blocks[sized[0]] = np.column_stack([blocks[at] for at in sized]).ravel()
            blocks = [block for at, block in enumerate(blocks) if at not in sized[1:]]
        return np.concatenate(blocks)


def matrix_size(species: Species, cells: int) -> int:
    return sum(cells if species.has_traits(state) else 1 for state in species.state_list)


def columns_of(kernel: Kernel, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """These entries of a kernel of any form."""
    picked = np.zeros((kernel.shape[1], columns.size))
    picked[columns, np.arange(columns.size)] = 1.0
    return np.asarray(kernel @ picked)[rows]


def dense(kernel: Kernel, places: np.ndarray) -> np.ndarray:
    """The matrix among these places."""
    if sparse.issparse(kernel):
        return kernel.tocsc()[:, places].toarray()[places]
    if isinstance(kernel, Factors):
        return kernel.into.toarray()[places] @ kernel.out_of[:, places].tocsc()
    return columns_of(kernel, places, places)
