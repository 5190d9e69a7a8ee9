"""The function `fit` and its result."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ...ecology.errors import InputError
from ...ecology.limits import MAX_AGENTS
from ...ecology.model import Model
from ...ecology.scenario import Doubt
from ...readers.individuals.columns import Chosen
from ...readers.individuals.table import read_individuals
from ...readers.model_formulas import read_formula
from ...readers.options import check_whole
from ...readers.rows import Reading
from ...readers.scenario_files import FilePath
from ...report.kept_files import from_entries
from ...report.result import Chart, Result, Tone
from ...runs.destination import check_destination
from ...runs.job import open_job
from .births import births_of
from .bootstrap import FEWEST, MOST
from .checks import fit_warnings, residuals_of
from .design import FAMILIES, RECRUITMENT, SPREADS, design_for, formulas_by_rate
from .error_budget import error_budget
from .estimation import estimate
from .inputs import IndividualsSource, check_names, check_values, one_of, several, table_of
from .model_file import ModelFile, model_from
from .tables import fit_tables, model_summary
from .text import sentences

RESAMPLES = 1000
MODEL_FILE = "model.py"


class Fit(Result):
    """`coefficients` has the estimates, `rows` what became of the rows, and `error_budget` λ's errors."""

    command = "fit"

    def title(self) -> str:
        return f"ipmtwin fit: {self.summary['source']}"

    def lines(self) -> list[str]:
        return sentences(self.summary, self.rows)

    def tone(self) -> Tone:
        return "unsure" if self.summary["lambda"] is None else "plain"

    def charts(self) -> list[Chart]:
        from . import plots

        captions = {
            "error_budget": "What may separate λ from the growth of the real population, on one axis. The "
            "sample has a 95% interval, and chance 1.96 standard deviations each way. The other bars run "
            "from one answer to the other. None allows for a wrong shape of curve, or years unlike these.",
            "vital_rates": "Each fit over its data. Ones and zeros are spread a little, to be seen.",
            "residuals": "Quantile residuals. If a model is right they are standard normal at every size: "
            "level above, and on the diagonal below.",
            "bootstrap": "λ from each resample of the individuals. The outermost bars hold any beyond them.",
        }
        if "error_budget" not in self.tables:
            del captions["error_budget"]
        if not self.summary["lambda_interval"]:
            del captions["bootstrap"]
        return [
            Chart(name.replace("_", "-"), text, partial(getattr(plots, name), self))
            for name, text in captions.items()
        ]

    def shown_tables(self) -> dict[str, str]:
        return {
            "coefficients": "On the scale of each link: logits for survival and breeding, logs for young.",
            "rows": "What became of each row of the table. individuals.csv has every one.",
        }

    def model_files(self) -> dict[str, bytes]:
        return from_entries(self.summary["model_files"])

    def to_model(self) -> Model:
        """The fitted model, for `compare`, `analyse` and the rest. This runs the result's model.py."""
        return model_from(self.summary["model_files"][MODEL_FILE]["text"])


def fit(
    individuals: IndividualsSource,
    *,
    size: str | None = None,
    size_next: str | None = None,
    survival: str | None = None,
    flowering: str | None = None,
    young: str | Sequence[str] | None = None,
    parent_size: str | None = None,
    id: str | Sequence[str] | None = None,
    year: str | None = None,
    where: Mapping[str, Any] | None = None,
    unknown_fate: str | None = None,
    log_size: bool = False,
    spread: str | None = None,
    litter: str | None = None,
    year_effects: bool = False,
    formula: str | Sequence[str] | None = None,
    births: str | None = None,
    beyond: str | None = None,
    set: Mapping[str, float] | None = None,
    grid: str | None = None,
    bootstrap: int | None = None,
    population: int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    out: FilePath | None = None,
    progress: bool = True,
) -> Fit:
    """Fit an IPM to marked individuals, and give λ with its errors from the sample, the mesh and chance.

    individuals:  a file or DataFrame with a row for each individual and year, or for each individual and
                  census; or a result of `run(individuals=True)`, or its folder.
    size, size_next, survival, flowering, young, parent_size, id, year: columns, where the reader cannot
                  tell, or "none". Several of `young` are multiplied, and several of `id` joined.
    where:        use only the rows with these values, as {"site": "north"}.
    unknown_fate: "survived", "recruit" or "omit", for rows with two sizes and no survival.
    log_size:     whether to model the natural logarithm of size.
    spread:       of growth: "constant" (the default), or changing with "size".
    litter:       "poisson" (the default, unless all are 0 or 1) or "negative-binomial".
    year_effects: whether each year has its own intercepts and establishment.
    formula:      one or more in R's style, such as "survival ~ size + I(size^2)".
    births:       "independent", "survivors", "fatal" or "survivors_fatal". By default, as the table shows.
    beyond:       whether rates "extend" beyond the sizes followed, or "hold". By default they extend,
                  if that gives a λ that rests mostly on the data.
    set:          parameters of the model to fix, by name.
    grid:         your own grid for λ. By default a converged one, which is compared with the usual.
    bootstrap:    the number of resamples (1,000), or 0 for no interval.
    population:   its size, for demographic stochasticity. By default, the number followed in a year.
    sheet, encoding, decimal: how to read a file, where that is ambiguous.
    seed:         of the bootstrap, and of the residuals of counts.
    With `out`, the result is saved in that folder, with model.py. A bootstrap resumes there.
    """
    seed, resamples, given = (
        1 if seed is None else seed,
        RESAMPLES if bootstrap is None else bootstrap,
        dict(set or {}),
    )
    check_whole("seed", seed, 0)
    if resamples != 0:
        check_whole("bootstrap", resamples, FEWEST, MOST)
    if population is not None:
        check_whole("population", population, 1, MAX_AGENTS)
    check_values(given)
    beyond = one_of("beyond", beyond, ("extend", "hold"))
    kinds: dict[str, Any] = {
        "family": one_of("litter", litter, FAMILIES),
        "spread": one_of("spread", spread, SPREADS),
    }
    formulas = [read_formula(text) for text in several(formula)]
    check_destination(out)
    table, name = table_of(individuals)
    data = read_individuals(
        table,
        Chosen(size, size_next, survival, flowering, several(young), parent_size, several(id), year),
        Reading(sheet, encoding, decimal, holding=size),
        where=where or {},
        unknown_fate=unknown_fate,
        log_size=log_size,
        asked=[name for one in formulas for name in one.names],
    )
    combined = births_of(data, births)
    by_rate = formulas_by_rate(formulas, data)
    design = design_for(data, combined, by_rate, year_effects=year_effects, given=given, **kinds)
    try:
        found = estimate(design)
    except InputError as error:
        raise InputError(f"{data.source}: {error}") from None
    file = ModelFile(name, data, design, found, int(population or data.followed_in_a_year))
    check_names(given, [*file.parameters, *RECRUITMENT])
    residuals = residuals_of(design, found, int(seed))
    settings = {"FILE (its rows)": data.rows, "of the model": file.code(), "beyond": beyond, "grid": grid}
    settings |= {"bootstrap": resamples, "seed": seed}
    with open_job("fit", None, settings, jobs=jobs, out=out, progress=progress) as job:
        budget = error_budget(
            file,
            beyond=beyond,
            grid=str(grid or "auto"),
            resamples=int(resamples),
            seed=int(seed),
            workers=job,
        )
    summary = budget.summary | model_summary(budget.file, combined) | {"seed": int(seed)}
    if budget.ipm and combined.dead_unseen and combined.kind == "survivors":  # the table cannot settle it
        summary["lambda_if_independent"] = budget.rate_with_births("independent")
    summary["model_files"] = {MODEL_FILE: {"text": budget.file.code()}}
    of_the_table = [note for note in data.notes if isinstance(note, Doubt)]  # they may explain the rest
    warnings = [*of_the_table, *fit_warnings(data, design, combined, found, residuals), *budget.warnings]
    return Fit.of(
        None, summary, fit_tables(budget, residuals), warnings=warnings, notes=data.notes, out=job.destination
    )
