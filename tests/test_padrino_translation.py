"""PADRINO's entries as model files. Rates that do not depend on size give λ in closed form."""

import ast
import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
from padrino_tables import KERNELS, PLAIN_LAMBDA, entry, seed_bank, two_years, write

from ipmtwin import InputError
from ipmtwin.ecology.parameters import Namespace, parameter_view
from ipmtwin.ipm.long_run.readings import LongRun
from ipmtwin.readers.padrino.database import read_database
from ipmtwin.readers.padrino.evaluation import evaluate
from ipmtwin.readers.padrino.formulas import parse
from ipmtwin.readers.scenario_files import read_scenario
from ipmtwin.studies.padrino.audit import model_in
from ipmtwin.studies.padrino.convergence import rate_on_published_cells
from ipmtwin.studies.padrino.flows import NotIndividuals
from ipmtwin.studies.padrino.model_file import model_file
from ipmtwin.studies.padrino.translation import translate

PHI = NormalDist().cdf
BANK_LAMBDA = (0.5 + math.sqrt(0.25 + 4 * 0.6)) / 2
FOUNDER_NAMED = entry(parameters={"initial_number": 0.3})["ParameterValues"]
RISING = "1 / (1 + exp(-(size_1 - 5)))"


@pytest.fixture
def read(tmp_path):
    return lambda tables: read_database(write(tmp_path, {"a1": tables})).entries["a1"]


@pytest.fixture
def code_of(read):
    return lambda tables: model_file(translate(read(tables)))


def rate(code, **options):
    return rate_on_published_cells(LongRun.of(read_scenario(model_in(code), **options)))


def asked(model, rule, size, state=None, **weather):
    x, values = (
        Namespace("trait", {"size": np.array(size, float), "state": state}),
        read_scenario(model).values,
    )
    return model.species[0].rules[rule](x, parameter_view(values), Namespace("weather", weather))


def births(formula, **rates):
    return entry({"P": KERNELS["P"], "F": formula}, rates)


@pytest.mark.parametrize(
    ("tables", "expected", "written"),
    [
        (entry(), PLAIN_LAMBDA, "s = logistic(p.s_int)"),
        (entry(rates={"s": "exp(s_int) / (1 + exp(s_int))"}), PLAIN_LAMBDA, "s = logistic(p.s_int)"),
        (entry({"P": "g - 0.3 * g", "F": KERNELS["F"]}), 1.4, "1 - 0.3"),
        (births("initial_number * d") | {"ParameterValues": FOUNDER_NAMED}, 0.8, "p.initial_number_"),
        (births("u * d", u="f / sum(d * d_size)"), PLAIN_LAMBDA, "p.sum_d"),
        (
            births("f * u", u="ifelse(size_2 < 2, 0.1, ifelse(size_2 < 4, 0.4, 0))"),
            PLAIN_LAMBDA,
            "Uniform(0, 10)",
        ),
        (births("(f * d) / 2"), 0.85, "Poisson(f / 2)"),
        (
            births("f * (0.25 * d + 0.75 * u)", u="Unif(2, 3)"),
            1.2,
            "Mixture((0.25, Normal(4, 0.5)), (0.75, Uni",
        ),
        (births("f * d + 2 * u", u="Unif(2, 3)"), 3.2, "shares(f, 2)"),
        (
            births("f * ifelse(size_1 < 5, d, u)", u="Norm(6, 0.5)"),
            1.2,
            "Normal(np.where(size < 5, 4, 6), 0.5)",
        ),
        (births("f * ifelse(size_1 < 5, d, u)", u="Unif(2, 3)"), 1.2, "Mixture"),
        (births("f * ifelse(size_2 < 4, 0, d)"), 0.85, "TruncatedNormal(4, 0.5, 4, np.inf)"),
        (births("f * u", u="Gamma(40, 10)"), 1.2, "Gamma(40, 1 / 10)"),
        (births("f * dnorm(size_2, 4, 0.5)"), 1.2, "Normal(4, 0.5)"),
        (births("f * exp(-(size_2 - 4)^2 / 0.5) / sqrt(0.5 * pi)"), 1.2, "Normal(4, "),
        (
            births("f * u", u="Norm(size_2 - size_1, 4 - size_1, 0.5, first_arg = TRUE)"),
            1.2,
            "Normal(size + ",
        ),
        (births("few * d", few="-3e-15"), 0.5, "np.maximum(few, 0)"),
        (births("0.03"), 0.8, "Uniform(0, 10)"),
        (
            births("f * u", u="c(rep(0, 500), rep(0.75, 250), rep(0.25, 250), rep(0, 1500))"),
            1.2,
            "Histogram(",
        ),
        (births("0.01 * kronecker(matrix(size_2), 2)"), 1.5, "Steps("),
        (births("d * 35 / sum(size_1)"), 0.5 + 35 / 250, '"sum_size": Parameter(250, origin="assumed"'),
        (births("d * 0.1 * max(1, size_1)"), 0.5 + 0.99, "p.max_size"),
        (births("d * max(0.2, f)"), 1.2, "np.maximum(0.2, f)"),
        (seed_bank(), BANK_LAMBDA, 'traitless=["seed"]'),
        (seed_bank("3 * d_size"), BANK_LAMBDA, "applied twice"),
        (entry({"P": "s * g", "Q": "0.2 * g2"}, {"g2": "Norm(1 + 0.7 * size_1, 0.4)"}), 0.7, "Q is survival"),
        (entry(rates={"s": "1.5"}), 2.2, "survival reaches 1.5"),
    ],
)
def test_each_form_of_kernel_gives_its_lambda(code_of, tables, expected, written):
    code = code_of(tables)
    assert written in code
    assert rate(code) == pytest.approx(expected, abs=1e-6)


def test_the_second_cell_width_can_be_put_back(code_of):
    code = code_of(seed_bank("3 * d_size"))
    assert rate(code, set={"extra_cell_width": 0.2}) == pytest.approx((0.5 + math.sqrt(0.25 + 0.48)) / 2)


def test_a_lognormal_increment_that_is_cut_keeps_its_mass(code_of):
    rates = {"u": "Lognorm(size_2 - size_1, 0, 0.5, first_arg = TRUE)"}
    model = model_in(code_of(births("ifelse(size_2 > 5, 0, u)", **rates)))
    kept = PHI(math.log(2) / 0.5)
    assert asked(model, "litter", [3.0, 4.0]).mean == pytest.approx([kept, 0.5])
    assert asked(model, "offspring", [3.0]).cdf(4.0) == pytest.approx(0.5 / kept)


def test_a_mixture_is_truncated_part_by_part(code_of):
    rates = {"u": "Norm(0, 1)"}
    tables = entry(
        {"P": KERNELS["P"], "F": "f * (0.5 * d + 0.5 * u)"}, rates, evict_type="truncated_distributions"
    )
    parts = asked(model_in(code_of(tables)), "offspring", [3.0]).parts
    assert sum(weight * part.cdf(1.0) for weight, part in parts) == pytest.approx(PHI(1) - 0.5, abs=1e-6)


@pytest.mark.parametrize(
    ("survival", "young", "kind"),
    [
        ("s", "b * f", "independent"),
        ("s", "s * b * f", "survivors"),
        ("s * (1 - b)", "b * f", "fatal"),
        ("s * (1 - b)", "f * b * s", "survivors_fatal"),
    ],
)
def test_factors_become_survival_breeding_and_a_litter(code_of, survival, young, kind):
    # The names mislead, so only the evidence can tell which kernel is which.
    tables = entry({"P": "young * d", "F": f"{survival} * g"}, {"b": RISING, "young": young})
    model = model_in(code_of(tables))
    assert model.species[0].births == kind
    assert asked(model, "survival", [6.0]) == pytest.approx(0.5)
    assert asked(model, "breeding", [6.0]) == pytest.approx(1 / (1 + math.exp(-1)))
    assert asked(model, "litter", [6.0]).mean == pytest.approx(0.7)


def test_each_birth_kernel_is_a_way_to_reproduce(code_of):
    kernels = {"P": "s * (1 - b) * g", "F": "s * b * f * d", "C": "s * 0.3 * d"}
    code = code_of(entry(kernels, {"b": "0.2"}))
    assert [(way.name, way.shared) for way in model_in(code).species[0].ways] == [("F", True), ("C", False)]
    assert rate(code) == pytest.approx(0.5 * 0.8 + 0.5 * 0.2 * 0.7 + 0.5 * 0.3)


def test_those_caught_by_a_discrete_state_do_not_also_stay(code_of):
    kernels = {
        "P": KERNELS["P"],
        "outgrow": ("s * g_out", "size", "giant"),
        "stay": ("0.9", "giant", "giant"),
    }
    rates = {"g": "Norm(size_1, g_sd)", "g_out": "1 - pnorm(10, size_1, g_sd)"}
    model = model_in(code_of(entry(kernels, rates, discrete=["giant"])))
    assert asked(model, "survival", [10.0], "size") == pytest.approx(0.5)
    assert [float(one.probability[0]) for one in asked(model, "growth", [10.0], "size")] == [0.5, 0.5]


def test_levels_become_parameter_sets(code_of):
    code = code_of(two_years())
    assert '"2002": {"f_yr": 0.9}' in code
    assert [rate(code), rate(code, parameter_set="2002")] == pytest.approx([0.8, 1.4])


def test_levels_may_have_their_own_formulas_or_be_read_as_numbers_and_words(code_of):
    kernels = {"P": KERNELS["P"], "F": "f_yr * d * yr * ifelse(site == 'north', 1, 2)"}
    indices = [("yr", "1:2", None), ("site", "c('north', 'south')", None)]
    code = code_of(entry(kernels, {"f_1": "0.1", "f_2": "exp(f_int) / 2"}, indices=indices))
    levels = ["1_north", "1_south", "2_north", "2_south"]
    assert [rate(code, parameter_set=one) for one in levels] == pytest.approx([0.6, 0.7, 1.2, 1.9])


def test_a_level_that_is_no_population_is_left_out(read):
    tables = two_years()
    tables["ParameterValues"][-2][1] = -0.3
    translation = translate(read(tables))
    assert translation.levels == ["2002"]
    assert "is negative for sizes from 0.1 to 9.9" in str(translation.refused["2001"])
    assert rate(model_file(translation)) == pytest.approx(1.4)


def test_environment_rows_become_weather(code_of):
    draws = [
        ("rain", "rain", "Unif(low, high)", True),
        ("rain", "low", "1", False),
        ("rain", "high", "3", False),
        ("pair", "pair", "MVN(means, spread)", True),
        ("pair", "means", "c(1, 5)", False),
        ("pair", "spread", "sig_mat(1, 0.5, 0.5, 4)", False),
        ("light", "year", "sample(levels)", True),
        ("light", "levels", "2:4", False),
    ]
    model = model_in(code_of(entry(rates={"f": "rain * year * exp(pair[2])"}, draws=draws)))
    weather = read_scenario(model, years=1000).weather
    assert 1 < weather["rain"].min() < 1.1
    assert set(weather["year_"]) == {2, 3, 4}
    assert weather["pair_2"].mean() == pytest.approx(5, abs=4 * 2 / math.sqrt(1000))
    assert asked(model, "litter", [1.0], rain=2.0, year_=3.0, pair_2=0.0).mean == pytest.approx(6)


def test_rules_hold_beyond_the_range_and_at_an_edge_where_the_entry_fails(code_of):
    rates = {"s": "ifelse(size_1 > 10, 0, size_1 / 10)", "g": "Norm(log(size_1), size_1)"}
    model = model_in(code_of(entry(rates=rates)))
    assert asked(model, "survival", [10.0, 11.0]).tolist() == [1, 0]
    growth = asked(model, "growth", [-1.0, 0.0, 50.0])
    assert np.isfinite(growth.mean).all()
    assert growth.sd.min() > 0
    assert growth.sd[-1] == 10


@pytest.mark.parametrize(
    "formula",
    [
        "-2^2 + 10 - (3 - size_1) + 2^-1 * size_1^0.5^2",
        "(size_1 > 1) + (size_1 > 2) + !(size_1 > 3 & size_1 < 9 | size_1 == 0.5)",
        "12 / (size_1 * 2) / 3 + size_1 %% 2 + size_1 %/% 2 + (-size_1)^2 + (2 * 3)^2",
        "log(size_1 + 1, 3) + round(size_1 / 3, 2) + pmax(size_1, 1, 2) + ifelse(floor(size_1), 1, 2)",
        "pnorm(size_1, sd = 2) + dnorm(size_1, 1, 2) + plogis(size_1, 1, 2) + qlogis(0.9) + gamma(size_1)",
    ],
)
def test_arithmetic_means_in_python_what_it_means_in_r(code_of, formula):
    sizes = np.array([0.5, 1.5, 2.5, 4.0, 9.5])
    model = model_in(code_of(entry(rates={"f": formula})))
    young = asked(model, "litter", sizes).mean
    assert young == pytest.approx(evaluate(parse(formula), {"size_1": sizes}))


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        (births("f * exp(d)"), "uses a density as if it were a size"),
        (births("f * d * g"), "uses a density as if it were a size"),
        (births("d * (size_1 - 1)"), "is negative for sizes from 0.1 to 0.9"),
        (entry(rates={"g": "Norm(size_1, 5 - size_1)"}), "spread is negative"),
        (seed_bank("3 * d"), "depends on the next size"),
    ],
)
def test_kernels_that_no_individuals_have_are_refused_with_the_reason(read, tables, reason):
    with pytest.raises(NotIndividuals, match=reason):
        translate(read(tables))


def test_a_sum_of_very_many_terms_is_refused(read):
    with pytest.raises(InputError, match="more than 16 terms"):
        translate(read(births("(d + 1) * (d + 2) * (d + 3) * (d + 4) * (d + 5)")))


def test_names_that_python_cannot_take_are_changed_and_stay_distinct(code_of):
    names = {"a.b": 0.1, "a_b": 0.2, "lambda": 0.3, "pi": 0.4, ".é": 0.5, "planta": 0.6}
    rates = {"np": "a.b + a_b", "p": "lambda + pi", "Normal": ".é + planta", "f": "np + p + Normal"}
    assert rate(code_of(entry(rates=rates, parameters=names))) == pytest.approx(0.5 + 2.1)


@pytest.mark.parametrize(
    "text", ['"""\nraise SystemExit\n"""', "\\", '" + str(1 / 0) + "', "\\N{x\r\x00\u2028\ud800"]
)
def test_the_databases_text_stays_text(read, text):
    plain = read(two_years())
    about = dict.fromkeys(("species", "paper", "citation", "doi"), text)
    levels = {text: plain.levels["2001"], "other": plain.levels["2002"]}
    hostile = replace(
        plain, ipm_id=text, metadata=replace(plain.metadata, **about), levels=levels, notes=(text,)
    )
    code = model_file(translate(hostile))
    code.encode()

    def shape(source):
        return [type(node) for node in ast.walk(ast.parse(source))]

    assert shape(code) == shape(model_file(translate(plain)))
    model = model_in(code)
    assert list(model.parameter_sets) == [text, "other"]
    assert model.description == f"{text}, from {text} (PADRINO's {text})"
