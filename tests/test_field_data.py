"""`run --individuals`, against the series, the rules' own numbers and the animals' own diaries."""

import numpy as np
import pandas as pd
import pytest
from life_cycles import frog, monocarp, shrub
from pandas.testing import assert_frame_equal
from scipy import stats
from small_models import plain_model, plain_species

import ipmtwin
from ipmtwin import Become, Fixed, InputError, Model, Normal, Poisson
from ipmtwin.agents import arrays
from ipmtwin.runs.checkpoints import Checkpoint
from ipmtwin.studies.run import field_data

COLUMNS = ["replicate", "id", "year", "size", "size_next", "survival", "bred", "young", "parent_size"]
Z = 4  # standard errors


def run(model, **options):
    return ipmtwin.run(model, **{"individuals": True, "progress": False, "jobs": 1} | options)


def split(table):
    """The rows of the marked, and those of recruits."""
    return table[table["size"].notna()], table[table["size"].isna()]


def by_year(rows, column=None):
    groups = rows.groupby("year")
    return (groups[column].sum() if column else groups.size()).tolist()


def in_two_years_running(table):
    later = table.assign(year=table["year"] - 1)
    return table.merge(later, on=["id", "year"], suffixes=("", "_later"))


def heirs(**changes):
    """Sizes never change and are inherited exactly, so a size names a founder's line."""

    def same(x, p, env):
        return Fixed(x.size)

    return plain_species(**{"growth": same, "offspring": same, "initial_number": 200} | changes)


def monthly():
    return Model(
        "monthly", [heirs(parameters={"survival": 0.8, "breeding": 0.3, "young": 1.0})], steps_per_year=4
    )


@pytest.mark.parametrize(("preset", "name"), [("soay-sheep", "sheep"), ("oenothera", "oenothera")])
def test_the_rows_add_up_to_the_series_which_is_unchanged(preset, name):
    result, plain = run(preset, years=5), ipmtwin.run(preset, years=5, engine="agents")
    assert_frame_equal(result.series, plain.series, check_exact=True)
    assert not {"individuals", "sample", "measurement_error"} & {*plain.summary, *plain.tables}
    table, start, end = result.individuals, plain.series[:-1], plain.series[1:]
    marked, recruits = split(table)
    assert table.columns.tolist() == COLUMNS
    assert by_year(marked) == start[name].tolist()
    assert by_year(marked[marked["survival"] == 0]) == end[f"{name}_deaths"].tolist()
    assert by_year(marked, "bred") == end[f"{name}_breeders"].tolist()
    assert by_year(marked, "young") == by_year(recruits) == end[f"{name}_births"].tolist()
    means = table.groupby("year")["size_next"].mean()
    assert means.tolist() == pytest.approx(end.filter(like="_mean_").iloc[:, 0].tolist())
    assert (marked["size_next"].notna() == marked["survival"]).all()
    assert recruits[["survival", "bred", "young"]].isna().all(axis=None)


def test_measurement_error_is_normal_and_drawn_once_for_each_census():
    true, noisy = (run(plain_model(initial_number=500), measurement_error=sd) for sd in (0, 0.3))
    assert_frame_equal(true.series, noisy.series, check_exact=True)
    table = noisy.individuals
    pairs = in_two_years_running(table)
    assert len(pairs) == table.query("year < 7")["size_next"].count()
    assert (pairs["size_next"] == pairs["size_later"]).all()
    marked, recruits = split(table)
    parents = marked.loc[marked.index.repeat(marked["young"])]
    assert sorted(parents["size"]) == sorted(recruits["parent_size"])
    errors = (table - true.individuals)[["size", "size_next"]].dropna()
    assert stats.kstest(errors["size"], "norm", (0, 0.3)).pvalue > 1e-4
    assert abs(errors.corr().iloc[0, 1]) < Z / np.sqrt(len(errors))


def test_a_sample_is_random_stays_marked_and_brings_its_own_young():
    model = plain_model(initial_number=2000, parameters={"survival": 0.6, "breeding": 0.4, "young": 1.0})
    table, everyone = run(model, sample=300).individuals, run(model).individuals
    marked, recruits = split(table)
    assert by_year(marked) == [300] * 8 and by_year(marked, "young") == by_year(recruits)
    assert len(table.merge(everyone, on=COLUMNS[2:])) == len(table)
    assert abs(marked["survival"].mean() - 0.6) < Z * np.sqrt(0.6 * 0.4 / len(marked))
    assert abs(marked["size"].mean()) < Z / np.sqrt(len(marked))
    stayed = in_two_years_running(marked)
    assert len(stayed) > 0.8 * marked.query("year < 7")["survival"].sum()  # afresh, it would be 0.15
    assert sorted(set(table["id"])) == list(range(1, table["id"].nunique() + 1))
    assert_frame_equal(run(model, sample=10**30).individuals, everyone)


def test_an_id_lasts_through_years_without_a_mark():
    model = Model(
        "still",
        [heirs(breeding=lambda x, p, env: 0.5 * (env.year == 0), offspring=lambda x, p, env: Normal(0, 1))],
    )
    table = run(model, sample=60, years=5).individuals
    assert (table.groupby("id")["year"].diff() > 1).any()
    assert (table.groupby(table["size"].fillna(table["size_next"]))["id"].nunique() == 1).all()


def test_the_culled_do_not_survive_and_the_released_are_no_recruits():
    events = [
        {"action": "remove", "species": "bird", "year": 1, "share": 1.0},
        {"action": "introduce", "species": "bird", "year": 1, "number": 30},
    ]
    result = run(plain_model(initial_number=50), events=events, years=2)
    marked, recruits = split(result.individuals)
    assert by_year(marked) == [50, 30] and by_year(marked, "survival")[0] == 0
    assert by_year(marked, "young") == result.series["bird_births"][1:].tolist()
    assert set(recruits["year"]) == {1}


def test_with_several_steps_a_year_all_young_go_to_the_ancestor_in_the_census():
    result = run(monthly(), years=3)
    series, (marked, recruits) = result.series, split(result.individuals)
    assert by_year(marked) == series["bird"][:-1:4].tolist()
    assert by_year(result.individuals.dropna(subset="size_next")) == series["bird"][4::4].tolist()
    assert by_year(marked, "young") == series["bird_births"][1:].to_numpy().reshape(3, 4).sum(1).tolist()
    assert len(recruits) < marked["young"].sum()
    assert (recruits["parent_size"] == recruits["size_next"]).all()


def test_seeds_have_no_rows_until_they_come_up():
    result = run(monocarp(), set={"herb.initial_number": 2000}, years=4)
    table, plants = result.individuals, result.series["herb_in_plant"]
    marked, recruits = split(table)
    assert table.columns.tolist() == [*COLUMNS, "state", "state_next"]
    assert by_year(marked) == plants[:-1].tolist()
    assert by_year(table.dropna(subset="size_next")) == plants[1:].tolist()
    seeds = result.series["herb_in_seed"][:-1].sum()
    assert abs(recruits["parent_size"].isna().sum() - 0.28 * seeds) < Z * np.sqrt(seeds * 0.28 * 0.72)

    from_seed = np.array(by_year(recruits[recruits["parent_size"].isna()]))
    share = 200 / plants[:-1].to_numpy()
    listed = (
        split(run(monocarp(), set={"herb.initial_number": 2000}, years=4, sample=200).individuals)[1][
            "parent_size"
        ]
        .isna()
        .sum()
    )
    assert abs(listed - from_seed @ share) < Z * np.sqrt(from_seed @ (share * (1 - share)))


def test_one_that_lies_dormant_survives_and_comes_back_as_itself():
    species = plain_species(
        states=["up", "down"],
        traitless=["down"],
        survival=lambda x, p, env: 1.0,
        breeding=lambda x, p, env: 0.0,
        growth=lambda x, p, env: Become("down") if x.state == "up" else Become("up", Normal(0, 1)),
        start=Become("up", Normal(0, 1)),
    )
    table = run(Model("orchid", [species]), years=3).individuals
    assert table["id"].tolist() == [1, 2, 3, 4, 5, 6] * 2 and table["year"].tolist() == [0] * 6 + [2] * 6
    assert table["survival"].all() and table["size_next"].isna().all()
    assert set(table["state"] + table["state_next"]) == {"updown"}


def test_ids_are_unique_across_replicates_and_species():
    species = [plain_species(), *frog().species, *monocarp().species]
    result = run(Model("mixed", species), years=2, replicates=3, first_replicate=4, sample=5)
    table = result.individuals
    assert table.columns.tolist() == ["replicate", "species", *COLUMNS[1:], "state", "state_next"]
    assert (table.groupby("id")[["replicate", "species"]].nunique() == 1).all(axis=None)
    assert set(table["replicate"]) == {4, 5, 6} and set(table["species"]) == {"bird", "herb"}
    assert table.query("species == 'bird'")["state"].isna().all()
    assert "frog has no trait and is left out" in result.summary["notes"][0]


@pytest.mark.mesa
@pytest.mark.parametrize("model", ["soay-sheep", monocarp(), monthly()], ids=["soay", "seeds", "monthly"])
def test_mesa_gives_the_same_table_and_keeps_its_series(model):
    options = {"years": 3, "sample": 60, "measurement_error": 0.1}
    mesa = run(model, engine="mesa", **options)
    assert_frame_equal(mesa.individuals, run(model, **options).individuals, rtol=1e-9)
    assert_frame_equal(mesa.series, ipmtwin.run(model, engine="mesa", years=3).series, check_exact=True)


class Budding(ipmtwin.Animal):
    def step(self):
        if self.model.rng.random() < 0.5:
            type(self)(self.model, mother=self, size=self.size)
        if self.model.rng.random() < 0.4:
            self.remove()


class Twice(ipmtwin.Animal):
    def breed(self):
        super().breed()
        super().breed()


class Cannibal(ipmtwin.Animal):
    def grow(self):
        super().grow()
        if self.model.rng.random() < 0.2:
            self.model.random.choice([one for one in self.model.agents if one._uniforms]).remove()


class Orphan(ipmtwin.Animal):
    def __init__(self, model, mother=None, **traits):
        super().__init__(model, **traits)

    def survives(self):
        return self.size > -0.5


@pytest.mark.mesa
@pytest.mark.parametrize("kind", [Budding, Twice, Cannibal, Orphan])
def test_a_subclass_is_recorded_whatever_it_overrides(kind):
    born = []

    class Noted(kind):
        def __init__(self, model, mother=None, **traits):
            super().__init__(model, mother, **traits)
            born.extend([(mother.env.year, mother.size)] if mother else [])

    model, options = Model("heirs", [heirs(initial_number=60)]), {"years": 3}
    result = run(model, agent_classes=[Noted], **options)
    assert_frame_equal(result.series, ipmtwin.run(model, agent_classes=[kind], **options).series)
    table, (marked, recruits) = result.individuals, split(result.individuals)
    assert result.summary["engine"] == "mesa" and not table.duplicated(["id", "year"]).any()
    assert by_year(marked) == result.series["bird"][:-1].tolist()
    assert by_year(table.dropna(subset="size_next")) == result.series["bird"][1:].tolist()
    assert sorted(zip(recruits["year"], recruits["parent_size"], strict=True)) == sorted(born)
    assert by_year(marked, "young") == by_year(recruits) and marked.query("young > 0")["bred"].all()


def test_the_table_survives_a_stop_and_other_processes(tmp_path, monkeypatch):
    model, add = plain_model(), Checkpoint.add
    options = {"years": 3, "replicates": 4, "sample": 5, "measurement_error": 0.1}

    def add_or_stop(checkpoint, key, finished):
        if checkpoint.count == 2:
            raise KeyboardInterrupt
        add(checkpoint, key, finished)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "add", add_or_stop)
        run(model, out=tmp_path, **options)
    with pytest.raises(InputError, match="What changed: the option sample"):
        run(model, out=tmp_path, **options | {"sample": 6})
    run(model, out=tmp_path, **options | {"jobs": 2})
    assert_frame_equal(
        ipmtwin.load(tmp_path).individuals, run(model, **options).individuals, check_exact=True
    )


def test_a_run_that_stops_early_keeps_its_whole_years(monkeypatch):
    monkeypatch.setattr(arrays.check_room, "__defaults__", (400,))
    result = run(monthly(), years=10)
    last = result.series["step"].max()
    assert result.summary["stopped"] and last % 4
    assert by_year(split(result.individuals)[0]) == result.series["bird"][: last - last % 4 : 4].tolist()


def test_the_table_ends_at_its_limit_and_the_series_goes_on(monkeypatch):
    monkeypatch.setattr(field_data, "MOST_ROWS", 70)
    model = plain_model(
        initial_number=10, survival=lambda x, p, env: 1.0, litter=lambda x, p, env: Poisson(0.0)
    )
    result = run(model, replicates=2)
    assert by_year(result.individuals) == [20] * 3 and len(result.series) == 2 * 9
    assert "after 3 whole years" in result.summary["warnings"][0]
    with pytest.raises(InputError, match=r"80 rows or more .* --sample"):
        run(model, replicates=8)
    assert len(run(model, replicates=8, sample=1).individuals) == 64


def test_an_empty_population_gives_an_empty_table():
    table = run(plain_model(initial_number=0), sample=3, measurement_error=1).individuals
    assert table.empty and table.columns.tolist() == COLUMNS


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("soay-sheep", {"engine": "ipm"}, "has no individuals"),
        ("elk-wolf", {"engine": "ipm"}, "elk has two traits .* wolf has two"),
        (shrub(), {}, "has two traits"),
        (frog(), {}, "frog has no trait"),
        ("konik", {}, "agent-only"),
        ("soay-sheep", {"individuals": 200}, "True or False"),
        *(("soay-sheep", {"sample": bad}, "sample is") for bad in (0, 2.5, True, "9")),
        *(("soay-sheep", {"measurement_error": bad}, "error is") for bad in (-1, np.nan, np.inf, "1", True)),
    ],
)
def test_what_cannot_be_recorded_is_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        run(model, **options)


def test_the_command_saves_whole_numbers_as_such(cli):
    done = cli("run soay-sheep --years 2 --sample 20 --measurement-error 0.02 --jobs 1 --out sheep")
    cells = pd.read_csv("sheep/individuals.csv", dtype=str, keep_default_na=False)
    assert f"Saved {len(cells)} rows" in done.out and "ipmtwin fit FOLDER" in done.out
    assert set(cells["survival"]) == set(cells["bred"]) == {"0", "1", "NA"}
    summary = ipmtwin.load("sheep").summary
    assert [summary[name] for name in ("engine", "sample", "measurement_error")] == ["agents", 20, 0.02]
