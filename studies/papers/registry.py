"""The papers that `reproduce` knows. Each has a folder, whose `paper.py` holds a `Paper`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module

import pandas as pd

from ...ecology.errors import unknown_name
from ...report.result import Chart
from .claims import Reproduction

PAPERS = {
    "lachish-2020": "lachish",
    "passoni-2023": "passoni",
    "coulson-2011": "coulson",
    "de-roos-2009": "de_roos",
    "wang-2006": "wang",
}


@dataclass(frozen=True)
class Paper:
    """model:     the preset whose parameters the report lists, with their origin.
    study:     `study(workers, full=, seed=)`; with `can_refit`, it also takes `refit=`.
    charts:    our versions of the figures, from the study's tables alone.
    caveat:    what a reader must know before any row, such as that the parameters are ours.
    """

    citation: str
    model: str
    study: Callable[..., Reproduction]
    charts: Callable[[Mapping[str, pd.DataFrame]], list[Chart]]
    can_refit: bool = False
    caveat: str = ""


def paper_name(given: str) -> str:
    """The name in PAPERS. The year may be left out."""
    wanted = "-".join(str(given).casefold().replace("_", " ").split())
    for name in PAPERS:
        if wanted in (name, name.rpartition("-")[0]):
            return name
    raise unknown_name("paper", str(given), PAPERS)


def find_paper(name: str) -> Paper:
    return import_module(f".{PAPERS[paper_name(name)]}.paper", __package__).paper
