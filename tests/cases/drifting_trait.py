"""An inherited trait moves slowly to its optimum at 8, outside the declared range."""

import numpy as np

from ipmtwin import Model, Normal, Poisson, Species, Total, Trait

bird = Species(
    "bird",
    [Trait("z", -3, 3)],
    start=Normal(0, 0.3),
    survival=lambda x, p, env: 0.5,
    growth=lambda x, p, env: Normal(x.z, 0.1),
    litter=lambda x, p, env: Poisson(2 * np.exp(-((x.z - 8) ** 2) / 100) / (1 + env.n / 1000)),
    offspring=lambda x, p, env: Normal(x.z, 0.1),
)
model = Model("drifting-trait", [bird], shared=[Total("n", "bird")])
