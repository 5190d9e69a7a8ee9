"""Models whose statistics are known exactly, for the tests of sweep and calibrate."""

import math

from ipmtwin import Model, Normal, Parameter, Poisson, Shared, Species, Stock, Total, Trait


def _bug(litter):
    return Species(
        "bug",
        [Trait("size", -6, 6)],
        survival=lambda x, p, env: p.survival,
        growth=lambda x, p, env: Normal(0.0, 1.0),
        litter=litter,
        offspring=lambda x, p, env: Normal(0.0, 1.0),
        start=Normal(0.0, 1.0),
        initial_number=200,
        parameters={
            "survival": Parameter(0.5, low=0, high=1),
            "young": Parameter(0.6, low=0),
            "crowding": Parameter(0.001, low=0),
            "unused": 1.0,
        },
    )


GRID = "8:bins"
# Numbers are multiplied by survival + young each year.
geometric = Model("geometric", [_bug(lambda x, p, env: Poisson(p.young))], years=6)
# Beverton-Holt recruitment: N' = survival·N + young·N/(1 + crowding·N).
crowded = Model(
    "crowded",
    [_bug(lambda x, p, env: Poisson(p.young / (1 + p.crowding * env.bugs)))],
    shared=[Total("bugs", "bug")],
    years=12,
)


def beverton_holt(survival, young, crowding, years, start=200.0):
    numbers = [start]
    for _ in range(years):
        numbers.append(numbers[-1] * (survival + young / (1 + crowding * numbers[-1])))
    return numbers


def formula(rule, parameters, **options):
    """A model whose column `y` is `rule(p, env)`."""
    return Model(
        "formula",
        [_bug(lambda x, p, env: Poisson(0.5))],
        parameters=parameters,
        shared=[Shared("y", rule)],
        **{"years": 1} | options,
    )


ishigami = formula(
    lambda p, env: math.sin(p.a) + 7 * math.sin(p.b) ** 2 + 0.1 * p.c**4 * math.sin(p.a),
    {"a": 0, "b": 0, "c": 0},
)
# Four steps a year; the clock reads 10 at the start and rises by one a step.
seasonal = Model(
    "seasonal",
    [_bug(lambda x, p, env: Poisson(0.5))],
    parameters={"first": 10},
    shared=[
        Stock("clock", "first", lambda p, env: env.clock + 1),
        Shared("step_taken", lambda p, env: env.step),
    ],
    steps_per_year=4,
    step_names=("Spring", "Summer", "Autumn", "Winter"),
    years=4,
)
