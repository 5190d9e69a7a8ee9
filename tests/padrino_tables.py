"""Made-up databases in PADRINO's format, written as R's `write.table` would."""

import math

HEADERS = {
    "Metadata": "species_accepted authors pub_year doi apa_citation periodicity evict_type has_age",
    "StateVectors": "expression n_bins",
    "ContinuousDomains": "state_variable lower upper",
    "IpmKernels": "kernel_id formula model_family domain_start domain_end",
    "VitalRateExpr": "demographic_parameter formula model_type kernel_id",
    "ParameterValues": "parameter_name parameter_value",
    "ParSetIndices": "vr_expr_name range drop_levels",
    "EnvironmentalVariables": "env_variable vr_expr_name env_range env_function model_type",
}
KERNELS = {"P": "s * g * d_size", "F": "f * d * d_size"}
RATES = {
    "s": "1 / (1 + exp(-s_int))",
    "g": "Norm(2 + 0.6 * size_1, g_sd)",
    "f": "exp(f_int)",
    "d": "Norm(4, 0.5)",
}
# Rates do not depend on size, and nobody nears the range's ends, so λ is 0.5 + 0.7.
PARAMETERS = {"s_int": 0.0, "g_sd": 0.4, "f_int": math.log(0.7)}
PLAIN_LAMBDA = 1.2


def entry(
    kernels=KERNELS, rates=None, parameters=None, *, cells=50, discrete=(), indices=(), draws=(), **about
):
    """One entry's rows, by table. A kernel is its formula, or (formula, from, to)."""
    defaults = ["Planta_ficta", "Ames; Bell", 2001, "10.1/x", "Ames and Bell (2001). Plants.", 1, None, False]
    metadata = dict(zip(HEADERS["Metadata"].split(), defaults, strict=True)) | about
    flows = {name: (one, "size", "size") if isinstance(one, str) else one for name, one in kernels.items()}
    densities = ("Norm(", "Lognorm(", "Expo(", "Unif(", "Gamma(")
    processes = {"s": "Survival", "g": "Growth"}
    return {
        "Metadata": [list(metadata.values())],
        "StateVectors": [["n_size", cells], *([f"n_{state}", 1] for state in discrete)],
        "ContinuousDomains": [["size", 0, 10]],
        "IpmKernels": [
            [name, f"{name} = {formula}", "".join("CD"[state != "size"] for state in states), *states]
            for name, (formula, *states) in flows.items()
        ],
        "VitalRateExpr": [
            [
                processes.get(name[0], "Fecundity"),
                f"{name} = {formula}",
                "Substituted" if formula.startswith(densities) else "Evaluated",
                "; ".join(flows),
            ]
            for name, formula in (RATES | (rates or {})).items()
        ],
        "ParameterValues": [list(pair) for pair in (PARAMETERS | (parameters or {})).items()],
        "ParSetIndices": [list(index) for index in indices],
        "EnvironmentalVariables": [
            [variable, name, *(("NULL", text, "Substituted") if drawn else (text, "NULL", "Parameter"))]
            for variable, name, text, drawn in draws
        ],
    }


def seed_bank(to_seeds="3", **options):
    """Plants survive with 0.5 and make 3 seeds, of which 0.2 come up: λ² = 0.5 λ + 0.6."""
    kernels = {
        "P": KERNELS["P"],
        "go_seed": (to_seeds, "size", "seed"),
        "germinate": ("0.2 * d * d_size", "seed", "size"),
    }
    return entry(kernels, discrete=["seed"], **options)


def two_years(**options):
    """λ is 0.5 + 0.3 in 2001, and 0.5 + 0.9 in 2002."""
    kernels = {"P": KERNELS["P"], "F_yr": "f_yr * d * d_size"}
    parameters = {"f_2001": 0.3, "f_2002": 0.9}
    return entry(kernels, None, parameters, indices=[("yr", "2001:2002", None)], **options)


def _cell(value):
    if isinstance(value, str):
        return '"' + value.replace('"', '\\"') + '"'
    return "NA" if value is None else str(value).upper()


def write(folder, entries):
    folder.mkdir(parents=True, exist_ok=True)
    for table, header in HEADERS.items():
        rows = [[ipm_id, *row] for ipm_id, tables in entries.items() for row in tables[table]]
        lines = ("\t".join(map(_cell, row)) + "\n" for row in [["ipm_id", *header.split()], *rows])
        (folder / f"{table}.txt").write_text("".join(lines), encoding="utf-8")
    return folder
