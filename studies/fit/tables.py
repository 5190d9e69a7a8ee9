"""The tables of a fit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...estimates import t_quantile
from ...readers.individuals.fates import USES
from ...readers.individuals.table import Individuals
from ...readers.padrino.formulas import names_in
from ...readers.rows import name_lines
from .births import Births
from .checks import Residuals
from .error_budget import Bar, Budget
from .estimation import SCALES, RateFit
from .model_file import ModelFile, formula_text
from .regressions import inverse_link

_POINTS = 80  # on a curve


def model_summary(file: ModelFile, births: Births) -> dict[str, Any]:
    data, design, found = file.data, file.design, file.found
    establishment = design.has_recruits and {
        "value": found.values["establishment"],
        "kind": "set" if "establishment" in design.given else "counted" if design.counted else "fitted",
        "recruits": int(design.recruits.sum()),
        "young": found.young,
        "young_counted": float(np.nansum(design.young)),
        "per": "young" if "young" in data.columns else "breeders" if data.has_flowering else "individuals",
    }
    held = {one.label: f"{found.values[name]:.6g}" for name, one in design.covariates.items()}
    for column, level in design.baselines.items():  # its other levels are named only if they were set
        marks = [label for label in held if label.startswith(f"{column}[")]
        if all(held[label] == "0" for label in marks):
            held = {label: value for label, value in held.items() if label not in marks} | {column: level}
    return {
        "source": file.name,
        "layout": "records" if data.is_long else "years",
        "columns_taken": data.columns,
        "rows_read": data.rows_read,
        "size": file.size_label,
        "size_words": file.size_words,
        "years": design.years,
        "year_effects": design.has_year_effects,
        "births": births.kind,
        "births_evidence": births.evidence,
        "rates": {
            name: {
                "formula": formula_text(rate),
                "family": rate.family,
                "rows": int(rate.used.sum()),
                "has_size": any("size" in names_in(one) for term in rate.terms for one in term.factors),
            }
            for name, rate in design.rates.items()
        },
        "establishment": establishment or None,
        "covariates": held,
    }


def fit_tables(budget: Budget, residuals: Mapping[str, Residuals]) -> dict[str, pd.DataFrame]:
    file, rows = budget.file, budget.file.data.rows
    whole = dict.fromkeys(("year", "survival", "flowering"), "Int64")
    tables = {
        "coefficients": pd.DataFrame(_coefficients(file)),
        "rows": _accounts(file.data),
        "individuals": rows.astype(whole),
        "residuals": pd.concat(
            [_residuals(name, one, rows) for name, one in residuals.items()], ignore_index=True
        ),
        "curves": pd.concat(
            [part for fit in file.found.fits.values() for part in _curves(fit, file)], ignore_index=True
        ),
    }
    if budget.bars:
        tables["error_budget"] = pd.DataFrame(budget.bars, columns=list(Bar._fields))
    if budget.draws:
        tables["bootstrap"] = pd.DataFrame(budget.draws).reset_index(names="resample")
    return tables


def _coefficients(file: ModelFile) -> Iterator[dict[str, Any]]:
    """A term with year effects has a row for the average year, and then one for each."""
    found, named = file.found, []
    for name, fit in found.fits.items():
        named += [(name, term.label, term.parameter) for term in fit.rate.terms]
        if (scale := SCALES.get(name)) in found.values:
            named.append((name, scale.rpartition("_")[2], scale))
    if "establishment" in found.values:
        named.append(("establishment", "ratio", "establishment"))
    for rate, term, parameter in named:
        own = [(term, found.values[parameter], found.errors.get(parameter, np.nan))]
        if parameter in found.yearly:
            terms = (f"{term}[{year}]" for year in file.design.years)
            own += zip(terms, found.yearly[parameter], found.yearly_errors[parameter], strict=True)
        for label, value, error in own:
            yield {
                "rate": rate,
                "term": label,
                "estimate": value,
                "standard_error": error,
                "parameter": parameter,
            }


def _accounts(data: Individuals) -> pd.DataFrame:
    lines = data.rows.groupby("kind")["line"]
    rows = [
        (kind, len(own := lines.get_group(kind)), use, name_lines(own).partition(" ")[2])
        for kind, use in USES.items()
        if kind in lines.groups
    ]
    if others := data.rows_read - data.rows_kept:
        rows.append(("not chosen by --where", others, "left out", ""))
    return pd.DataFrame(rows, columns=["kind", "rows", "used_for", "lines"])


def _residuals(name: str, one: Residuals, rows: pd.DataFrame) -> pd.DataFrame:
    columns = {"size": one.size, "observed": one.observed, "fitted": one.fitted, "residual": one.quantile}
    return pd.DataFrame({"rate": name, "line": rows["line"].to_numpy()[one.rows], **columns})


def _curves(fit: RateFit, file: ModelFile) -> Iterator[pd.DataFrame]:
    """The model's own, over its range. The band is the mean's 95% interval, where there is a plain one."""
    rate, found = fit.rate, file.found
    sizes = np.linspace(*file.trait_range, _POINTS)
    seen = np.clip(sizes, *file.followed) if file.held or rate.family == "spread" else sizes
    columns = np.column_stack([term.at(found.values | {"size": seen}) for term in rate.terms])
    margin = np.full(_POINTS, np.nan)
    if all(np.isfinite(found.errors.get(term.parameter, np.nan)) for term in rate.terms):
        variance = np.einsum("ij,ij->i", columns @ fit.solution.covariance, columns)
        margin = t_quantile(rate.used.sum() - len(rate.terms) + 1) * np.sqrt(variance)
    years = enumerate(file.design.years if rate.by_year.any() else ())
    for year, values in [(None, found.values), *((year, found.in_year(at)) for at, year in years)]:
        predictor = columns @ [values[term.parameter] for term in rate.terms]
        mean, low, high = (inverse_link(rate.family, predictor + shift) for shift in (0, -margin, margin))
        table = pd.DataFrame({"size": sizes, "fitted": mean, "low": low, "high": high}).replace(
            np.inf, np.nan
        )
        table.insert(0, "year", pd.array([year] * _POINTS, "Int64"))
        table.insert(0, "rate", rate.name)
        yield table
