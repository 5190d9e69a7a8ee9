"""What one individual leaves after a step: itself, its young, both or neither.

`worth` arrays have a row for each cell, and a column for each question that is asked at once.
"""

import numpy as np

from ...ipm.kernel import KernelParts


def _fates(parts: KernelParts) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The chances of staying alive, of breeding, and of both, as columns."""
    survival, breeding = parts.survival[:, None], parts.breeding[:, None]
    stays, breeds = parts.species.fates(survival, breeding)
    both = survival * breeding * (parts.species.births != "fatal")
    return np.asarray(stays), np.asarray(breeds), both


def legacy(
    parts: KernelParts, worth: np.ndarray, worth_dead: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the summed worth of what an individual leaves, by its cell.

    `worth_dead` is what its death is worth, where the dead feed something else.
    """
    stays, breeds, both = _fates(parts)
    grown, young = parts.growth.T @ worth, parts.offspring.T @ worth
    grown_variance = parts.growth.T @ worth**2 - grown**2
    young_variance = parts.offspring.T @ worth**2 - young**2
    litter = parts.litter_mean[:, None] * young
    litter_variance = parts.litter_mean[:, None] * young_variance + parts.litter_variance[:, None] * young**2
    gain = grown - worth_dead
    variance = (
        stays * (grown_variance + (1 - stays) * gain**2)
        + breeds * (litter_variance + (1 - breeds) * litter**2)
        + 2 * (both - stays * breeds) * gain * litter
    )
    return worth_dead + stays * gain + breeds * litter, np.maximum(variance, 0.0)


def line_lasts(parts: KernelParts, lasts_next: np.ndarray) -> np.ndarray:
    """The chance that an individual's line lasts, from the same chance one step later."""
    stays, breeds, both = _fates(parts)
    through_itself = np.clip(parts.growth.T @ lasts_next, 0, 1)
    one_young_fails = 1 - np.clip(parts.offspring.T @ lasts_next, 0, 1)
    by_state = zip(parts.litters, np.split(one_young_fails, len(parts.litters)), strict=True)
    through_young = 1 - np.concatenate(
        [np.transpose(litter.generating(fails.T)) for litter, fails in by_state]
    )
    return stays * through_itself + breeds * through_young - both * through_itself * through_young
