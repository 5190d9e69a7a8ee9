"""The audit's tables, and its counts by model and by paper."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ...readers.padrino.database import Database

UNREADABLE, FAILED, NOT_INDIVIDUALS = "unreadable", "failed", "not_individuals"
# The causes that mark an entry as no population of individuals; and those that make its model file differ.
ODD = (NOT_INDIVIDUALS, "cell_width_twice", "cell_width_missing", "survival_above_1")
_MENDED = (*ODD, "reading", "sd_zero")
GAP, LARGE_GAP = 0.001, 0.01  # in λ

LAMBDAS = ["lambda_published", "lambda_refined", "lambda_no_eviction", "lambda_agents"]
_FIRST = ["ipm_id", "level", *LAMBDAS, "lambda_agents_low", "lambda_agents_high", "findings"]
_NEXT = ["lambda_published_error", "lambda_refined_error", "lambda_no_eviction_error", "causes"]


def models_table(
    rows: Iterable[Mapping[str, Any]], database: Database, files: Mapping[str, str]
) -> pd.DataFrame:
    table = pd.DataFrame(list(rows))
    table = table.reindex(columns=list(dict.fromkeys([*_FIRST, *_NEXT, *table.columns])))
    table = table.astype({column: float for column in table.columns if column.startswith("lambda_")})
    table["findings"] = [text if isinstance(text, str) else " ".join(text) for text in table["findings"]]
    table["causes"] = table["causes"].fillna("")
    keys = zip(table["ipm_id"], table["level"], strict=True)
    table["lambda_paper"] = pd.Series([database.targets.get(key) for key in keys], dtype=float)
    for column in ("species", "paper", "doi"):
        table[column] = [getattr(database.metadata[ipm_id], column) for ipm_id in table["ipm_id"]]
    table["file"] = [files.get(ipm_id, "") for ipm_id in table["ipm_id"]]
    return table


def has_cause(models: pd.DataFrame, *causes: str) -> pd.Series:
    found = [not set(causes).isdisjoint(own.split(";")) for own in models["causes"]]
    return pd.Series(found, models.index, dtype=bool)


def gaps(models: pd.DataFrame) -> pd.DataFrame:
    """How far each step of the audit moves λ. An entry that had to be mended has no gap of cells alone."""
    cells = models["lambda_refined"] - models["lambda_published"]
    eviction = models["lambda_no_eviction"] - models["lambda_refined"]
    return pd.DataFrame({"cells": cells.mask(has_cause(models, *_MENDED)), "eviction": eviction})


def is_compared(models: pd.DataFrame) -> pd.Series:
    return models["lambda_agents_low"].notna() & models["lambda_no_eviction"].notna()


def is_covered(models: pd.DataFrame) -> pd.Series:
    """Whether the agents' interval holds the IPM's λ for the same rules, give or take the IPM's own error."""
    rate, error = models["lambda_no_eviction"], models["lambda_no_eviction_error"].fillna(0)
    return (models["lambda_agents_low"] <= rate + error) & (rate - error <= models["lambda_agents_high"])


def flags(models: pd.DataFrame) -> pd.DataFrame:
    """What holds for each row. A gap counts only if it is beyond the numerical error of the two λs."""
    moved = gaps(models).abs()
    errors = {"cells": ("published", "refined"), "eviction": ("refined", "no_eviction")}
    found = {}
    for cause, ends in errors.items():
        clear = moved[cause] > models[[f"lambda_{end}_error" for end in ends]].sum(axis=1)
        found[cause] = clear & (moved[cause] > GAP)
        found[f"{cause}_large"] = clear & (moved[cause] > LARGE_GAP)
    found |= {cause: has_cause(models, cause) for cause in (UNREADABLE, FAILED)}
    found[NOT_INDIVIDUALS] = has_cause(models, *ODD)
    return pd.DataFrame(found | {"agents": models["lambda_agents"].notna()})


def counts(models: pd.DataFrame) -> dict[str, Any]:
    """For summary.json. A model counts if any of its parameter sets does, and a paper if any model does."""

    def tally(rows: pd.DataFrame) -> dict[str, int]:
        return {"models": rows["ipm_id"].nunique(), "papers": rows["paper"].nunique(), "rows": len(rows)}

    compared = models[is_compared(models)]
    return {
        "counts": {"all": tally(models)}
        | {name: tally(models[flag]) for name, flag in flags(models).items()},
        "coverage": {"intervals": len(compared), "covering": int(is_covered(compared).sum())},
    }


def papers_table(models: pd.DataFrame) -> pd.DataFrame:
    found, moved, rows = flags(models), gaps(models).abs().round(4), []
    for paper, own in sorted(models.groupby("paper"), key=lambda group: str(group[0]).casefold()):
        number = found.loc[own.index].groupby(own["ipm_id"]).any().sum()
        species = own["species"].unique()
        rows.append(
            {
                "paper": paper,
                "species": ", ".join(species) if len(species) <= 2 else f"{len(species)} species",
                "models": own["ipm_id"].nunique(),
                "moved_by_cells": number["cells"],
                "most_by_cells": moved.loc[own.index, "cells"].max(),
                "moved_by_eviction": number["eviction"],
                "most_by_eviction": moved.loc[own.index, "eviction"].max(),
                "not_individuals": number[NOT_INDIVIDUALS],
                "run_as_agents": number["agents"],
                "unreadable": number[UNREADABLE],
            }
        )
    return pd.DataFrame(rows)
