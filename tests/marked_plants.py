"""Made-up tables of marked plants, and an IPM built by hand. Neither uses ipmtwin."""

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm


def marked_plants(count=400, seed=0, years=None):
    """A row for each plant and year. With `years`, survival differs between them."""
    rng = np.random.default_rng(seed)
    size, year = rng.normal(2, 0.8, count), rng.integers(0, years or 1, count)
    survived = rng.binomial(1, expit(-0.8 + 0.9 * size + year - year.mean()))
    flowered = rng.binomial(1, expit(-2.5 + 1.2 * size))
    plants = pd.DataFrame(
        {
            "year": 2001 + year,
            "size": size,
            "size_next": np.where(survived, rng.normal(0.9 + 0.65 * size, 0.4), np.nan),
            "survival": survived,
            "flowering": flowered,
            "seeds": flowered * rng.poisson(np.exp(1 + 0.6 * size)),
        }
    )
    parents = np.repeat(plants["year"], rng.binomial(plants["seeds"], 0.05))
    recruits = pd.DataFrame({"year": parents.to_numpy(), "size_next": rng.normal(1, 0.4, len(parents))})
    table = pd.concat([plants, recruits], ignore_index=True).round(4)
    return table if years else table.drop(columns="year")


def followed_plants(count=60, years=5, seed=0):
    """The same lives twice: a record for each plant and census, and a row for each plant and year."""
    rng = np.random.default_rng(seed)
    alive, records, rows = dict(enumerate(rng.normal(2, 0.6, count).round(3))), [], []
    for year in range(2001, 2001 + years):
        seeds, later = {tag: rng.poisson(np.exp(0.5 * size)) for tag, size in alive.items()}, {}
        records += [(f"p{tag}", year, size, seeds[tag]) for tag, size in alive.items()]
        if year == 2000 + years:
            break
        for tag, size in alive.items():
            if rng.random() < expit(-0.5 + 0.8 * size):
                later[tag] = round(rng.normal(0.9 + 0.6 * size, 0.3), 3)
            rows.append((f"p{tag}", year, size, later.get(tag), int(tag in later), seeds[tag]))
        for tag in range(count, count := count + rng.binomial(sum(seeds.values()), 0.1)):
            later[tag] = round(rng.normal(1, 0.3), 3)
            rows.append((f"p{tag}", year, None, later[tag], None, None))
        alive = later
    return (
        pd.DataFrame(records, columns=["id", "year", "size", "seeds"]),
        pd.DataFrame(rows, columns=["id", "year", "size", "size_next", "survival", "seeds"]),
    )


def kernel_by_hand(p, births="independent", low=-4.0, high=9.0, cells=260):
    """Midpoints, from a dict of the usual parameters."""
    width = (high - low) / cells
    z = low + width * (np.arange(cells) + 0.5)

    def line(rate):
        return p[f"{rate}_intercept"] + p.get(f"{rate}_slope", 0.0) * z

    survival, breeding = expit(line("survival")), expit(line("breeding"))
    stays = survival * (1 - breeding) if "fatal" in births else survival
    breeds = survival * breeding if "survivors" in births else breeding
    grown = norm.pdf(z[:, None], line("growth"), p["growth_sd"])
    born = norm.pdf(z[:, None], line("recruit_size"), p["recruit_size_sd"])
    return width * (grown * stays + born * breeds * p["establishment"] * np.exp(line("young")))


def lambda_by_hand(p, **options):
    return np.linalg.eigvals(kernel_by_hand(p, **options)).real.max()


def values_of(result):
    """The average year's."""
    return result.coefficients.drop_duplicates("parameter").set_index("parameter")["estimate"].to_dict()
