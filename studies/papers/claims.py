"""A published number or claim, our values for it, and whether it holds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from ...estimates import Estimate

# Where our values come from: the column of claims.csv, and its heading.
COLUMNS = {
    "published_grid": "published grid",
    "converged_grid": "converged grid",
    "agents": "agents",
    "equations": "equations",
}
# What the agents' interval is.
STUDENT, EXACT, NO_INTERVAL = "Student's t over replicates", "exact binomial", "none: all replicates agree"


def proportion(count: int, total: int, scale: float = 1.0) -> Estimate:
    """With Clopper and Pearson's exact interval, which has a width even when the count is 0 or the total."""
    found = binomtest(int(count), total)
    return Estimate(*(scale * value for value in (found.statistic, *found.proportion_ci())))


def has_width(low: float, high: float) -> bool:
    """False for ends that are missing, or that differ by rounding error alone."""
    return low < high and not math.isclose(low, high, abs_tol=1e-12)


@dataclass(frozen=True)
class Criterion:
    """A row holds where our value lies between `low` and `high`. `words` says so in the table."""

    low: float
    high: float
    words: str

    def judge(self, low: float, high: float) -> str:
        """An interval holds if all of it passes, and fails if none of it does."""
        if self.low <= low and high <= self.high:
            return "yes"
        return "no" if high < self.low or low > self.high else "unclear"


def within(published: float, share: float = 0.1) -> Criterion:
    margin = abs(published) * share
    return Criterion(published - margin, published + margin, f"within {100 * share:g}%")


def near(published: float, margin: float) -> Criterion:
    return Criterion(published - margin, published + margin, f"within {margin:,g}")


def between(low: float, high: float) -> Criterion:
    return Criterion(low, high, f"{low:,g} to {high:,g}")


def above(limit: float) -> Criterion:
    return Criterion(math.nextafter(limit, math.inf), math.inf, f"above {limit:,g}")


def below(limit: float) -> Criterion:
    return Criterion(-math.inf, math.nextafter(limit, -math.inf), f"below {limit:,g}")


@dataclass(frozen=True)
class Row:
    """One line of a paper's table. Leave out the columns that were not computed.

    name:      a key for scripts, unique in the paper.  claim: what is measured, with its unit.
    published: the paper's number, or its words if it gives none.
    criterion: None for a row that is only shown.  fitted: whether any parameter was fitted to this row.
    interval:  how the interval of `agents` was made.  equations: a value worked out without any run.
    exchanged: the same row from `konik-exchanged`. It has its own verdict, and no part in `holds`.
    section:   a heading that neighbouring rows share, such as "Baseline (Fig. 1)".
    """

    name: str
    claim: str
    published: float | str
    criterion: Criterion | None
    _: KW_ONLY
    published_grid: float | None = None
    converged_grid: float | None = None
    agents: Estimate | None = None
    interval: str = STUDENT
    equations: float | None = None
    exchanged: "Row | None" = None
    fitted: bool = False
    section: str = ""
    note: str = ""

    def __post_init__(self) -> None:
        if not np.isfinite(list(self._intervals().values())).all():
            raise ValueError(f"Row {self.name!r} has a value that is not finite.")

    def _intervals(self) -> dict[str, tuple[float, float]]:
        return {
            column: (value.low, value.high) if isinstance(value, Estimate) else (value, value)
            for column in COLUMNS
            if (value := getattr(self, column)) is not None
        }

    @property
    def verdicts(self) -> dict[str, str]:
        """Yes, no or unclear, for each column that has a value."""
        if self.criterion is None:
            return {}
        return {column: self.criterion.judge(*ends) for column, ends in self._intervals().items()}

    @property
    def holds(self) -> str:
        """Yes or no if the columns that decide are of one mind; otherwise the ones in which it holds."""
        verdicts = self.verdicts
        passed = [COLUMNS[column] for column, verdict in verdicts.items() if verdict == "yes"]
        if "no" in verdicts.values():
            return f"{' and '.join(passed)} only" if passed else "no"
        if passed:
            return "yes"
        return "unclear" if verdicts else "not judged"


def rows_table(rows: Sequence[Row]) -> pd.DataFrame:
    """The rows as a tidy table. Cells that do not apply are empty."""
    names = [row.name for row in rows]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise ValueError(f"Rows share a name: {', '.join(sorted(repeated))}.")
    table = pd.DataFrame([_record(row) for row in rows])
    numbers = ["published", *COLUMNS, "agents_low", "agents_high"]
    return table.astype(dict.fromkeys(numbers, float)).fillna({"holds_exchanged": ""})


def _agents(row: Row) -> tuple[float | None, float | None, float | None, str]:
    """The value, the ends of its interval and its kind. Replicates that agree give no interval."""
    if row.agents is None:
        return None, None, None, ""
    if not has_width(row.agents.low, row.agents.high):
        return row.agents.value, None, None, NO_INTERVAL
    return *row.agents, row.interval


def _exchanged(row: Row) -> dict[str, Any]:
    agents, low, high, _ = _agents(row)
    return {
        "exchanged": row.equations if agents is None else agents,
        "exchanged_low": low,
        "exchanged_high": high,
        "holds_exchanged": row.holds,
    }


def _record(row: Row) -> dict[str, Any]:
    in_words = isinstance(row.published, str)
    agents, low, high, interval = _agents(row)
    return {
        "name": row.name,
        "section": row.section,
        "claim": row.claim,
        "published": None if in_words else row.published,
        "published_words": row.published if in_words else "",
        "published_grid": row.published_grid,
        "converged_grid": row.converged_grid,
        "agents": agents,
        "agents_low": low,
        "agents_high": high,
        "fitted": row.fitted,
        "rule": row.criterion.words if row.criterion else "",  # the column's released name
        "holds": row.holds,
        **{f"holds_{column}": row.verdicts.get(column, "") for column in COLUMNS if column != "equations"},
        "note": row.note,
        # Columns that format 1 began without come last, and a loaded table may lack them.
        "interval": interval,
        "equations": row.equations,
        "holds_equations": row.verdicts.get("equations", ""),
        **(_exchanged(row.exchanged) if row.exchanged else {}),
    }


@dataclass(frozen=True)
class Reproduction:
    """What a paper's study returns.

    tables:    all that its figures need; each is saved as NAME.csv.
    shortened: a sentence for each thing done more briefly than in the paper; none with `full`.
    notes:     what a reader must know to judge the table, such as which parameters are ours.
    details:   anything else for summary.json, such as the grids used.
    """

    rows: Sequence[Row]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    shortened: Sequence[str] = ()
    notes: Sequence[str] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
