"""`mesh`: how far a grid is off and why, and which to use."""

from collections.abc import Sequence
from typing import Any, Unpack

import pandas as pd

from ...ecology.errors import unknown_name
from ...ipm.choosing.long_run_grid import NAMES
from ...ipm.grid import EVICTIONS, IPMR_EVICTIONS, NO_GRID, QUADRATURES, grid_text
from ...readers.options import check_share
from ...readers.scenario_files import FilePath, Options, Source, load_scenario
from ...report.result import Chart, Result, Tone
from ...runs.engines import check_job
from ...runs.job import open_job
from . import text
from .causes import find_causes
from .study import MeshStudy, study_mesh
from .tables import mesh_tables, trial_row

MOST_YEARS = 25


class MeshAdvice(Result):
    """`ladder` has a row for each grid tried, and `eviction` one for each way to treat the range's edges.

    `series` is the reference run. `errors` has the examined and recommended grids' errors at each step.
    """

    command = "mesh"

    @property
    def recommended_grid(self) -> str | None:
        """Text for `grid=`; None if no grid tried meets the tolerance."""
        return self.summary["recommended_grid"]

    def lines(self) -> list[str]:
        if self.recommended_grid == NO_GRID:
            return [text.NO_TRAITS]
        return list(text.sentences(self))

    def tone(self) -> Tone:
        return "good" if self.recommended_grid else "unsure"

    def charts(self) -> list[Chart]:
        from . import plots

        return [] if self.recommended_grid == NO_GRID else plots.charts(self)

    def page_tables(self) -> list[tuple[str, str, pd.DataFrame]]:
        return [] if self.recommended_grid == NO_GRID else text.page_tables(self)

    def shown_tables(self) -> dict[str, str]:
        return {"ladder": "Every grid tried. `error` is a share: 0.01 is 1%."}


def mesh(
    scenario: Source = "elk-wolf",
    *,
    tolerance: float = 0.01,
    rules: Sequence[str] | None = None,
    eviction: str = "renormalise",
    jobs: int | None = None,
    cluster: Any = None,
    out: FilePath | None = None,
    progress: bool = True,
    **options: Unpack[Options],
) -> MeshAdvice:
    """Find the cheapest grid that meets the tolerance, and say what is wrong with a given one.

    tolerance: the largest error in numbers, stocks and trait means at any step, and in R0, life expectancy,
               generation time or an equilibrium; 0.01 is 1%. That of λ is a hundredth of it.
    rules:     quadrature rules to try, of "nodes", "midpoint", "bins", "gauss", "panels" and "adaptive".
               Default: all that may suit the model.
    eviction:  what the ladder's grids do at the range's edges: "none", "renormalise" or "pile"; or
               ipmr's "truncated_distributions" or "discrete_extrema".
    grid:      the grid to examine. Default: the published one, or else midpoints on the traits' ranges.
    Other options are those of `load_scenario`. With `out`, the result is saved in that folder.
    """
    given = load_scenario(scenario, **options)
    check_share("tolerance", tolerance, example=0.01)
    chosen = [rules] if isinstance(rules, str) else list(dict.fromkeys(rules or ()))
    for name in chosen:
        if name not in QUADRATURES:
            raise unknown_name("quadrature rule", name, QUADRATURES)
    if eviction not in EVICTIONS + IPMR_EVICTIONS:
        raise unknown_name("eviction choice", eviction, EVICTIONS + IPMR_EVICTIONS)
    check_job(given, "ipm")
    judged = given.shortened(MOST_YEARS)
    settings = {"tolerance": tolerance, "rules": chosen, "eviction": eviction}
    with open_job("mesh", given, settings, jobs=jobs, cluster=cluster, out=out, progress=progress) as workers:
        study = study_mesh(judged, given, tolerance, chosen, eviction, workers)
        causes = find_causes(study)
    best = study.recommended()
    summary = {
        "recommended_grid": best and grid_text(best.grids),
        **settings,
        "rules": list(study.ladders),
        "recommended": best and trial_row(study, best),
        "examined": trial_row(study, study.examined),
        "examined_as": _examined_as(study),
        "reference": trial_row(study, study.reference),
        "reference_error": study.reference_error,
        "causes": [cause._asdict() for cause in causes],
        "refusals": _refusals(study),
    }
    warnings = list(study.notes)
    if study.reference_error > tolerance / 2:
        warnings.append(
            "The reference itself has not settled. Cycles may be drifting out of phase (try fewer --years), "
            "or a transition may have too little noise for any grid."
        )
    notes = []
    if judged.years < given.years:
        notes.append(f"Only {judged.years} years were run: later, cycles drift out of phase on any grid.")
    return MeshAdvice.of(
        judged, summary, mesh_tables(study, best), warnings=warnings, notes=notes, out=workers.destination
    )


def _examined_as(study: MeshStudy) -> str:
    if study.scenario.grid.strip().lower() not in ("auto", "published"):
        return "Your grid"
    return "The published grid" if study.scenario.ipm_model.published_grid else "The usual grid"


def _refusals(study: MeshStudy) -> dict[str, str]:
    withheld = study.long_run.withheld.items() if study.long_run else ()
    return {f"{text.heading(NAMES[what])} of {name}": why for (name, what), why in withheld if what in NAMES}
