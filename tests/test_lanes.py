"""The hand-written LLVM against its plain twin, and the twin taking over when numba cannot compile it."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numba import njit

from ipmtwin.ipm import bands, lanes, lanes_llvm
from ipmtwin.ipm.fallback import Accelerated
from ipmtwin.ipm.grid import EVICTIONS, Grid
from ipmtwin.ipm.lanes import LANES
from ipmtwin.ipm.quadrature import Threshold, make_axis

# Intrinsics can only be called from compiled code.
llvm_bell = njit(lambda *arguments: lanes_llvm.bell(*arguments))
llvm_add_scaled = njit(lambda *arguments: lanes_llvm.add_scaled(*arguments))

SIZE = 2 * LANES
places = st.integers(0, SIZE - LANES)
EVEN = np.arange(SIZE, dtype=float)


def vectors(low, high):
    return arrays(float, SIZE, elements=st.floats(low, high, width=32))


@given(
    places, vectors(-10, 10), vectors(0, 5), places, st.floats(-20, 20), st.floats(-50, 0), st.floats(0, 60)
)
@example(0, EVEN, EVEN, 0, 0.0, -0.5, 0.0)  # powers halfway between integers, where the series is worst
@example(3, EVEN, EVEN, 5, 7.0, -1e300, 0.0)  # all but one underflow
@example(3, EVEN, EVEN, 5, 7.0, -np.inf, 0.0)  # an sd of zero: one power is NaN
@example(LANES, EVEN, EVEN, LANES, 1e200, -1.0, 0.0)  # the square overflows
def test_the_bell_curves_agree(at, nodes, weights, start, mean, curvature, log2_peak):
    fast, plain = np.full((2, SIZE), -1.0)
    arguments = at, nodes, weights, start, mean, curvature, log2_peak
    totals = llvm_bell(fast, *arguments), lanes.bell.py_func(plain, at, nodes.tolist(), *arguments[2:])
    # A power of 500 is itself rounded by 1e-13.
    np.testing.assert_allclose([*fast, totals[0]], [*plain, totals[1]], rtol=2e-13, equal_nan=False)


@given(vectors(0, 1024), places, vectors(0, 1024), places, st.floats(0, 1e12))
def test_the_scaled_sums_agree(out, at, values, start, factor):
    fast, plain = out.copy(), out.copy()
    llvm_add_scaled(fast, at, values, start, factor)
    lanes.add_scaled.py_func(plain, at, values, start, factor)
    np.testing.assert_allclose(fast, plain, rtol=1e-15, atol=1e-300)


@st.composite
def packed_axes(draw, rows=1):
    grid = Grid((), draw(st.sampled_from(["nodes", "bins", "panels"])), draw(st.sampled_from(EVICTIONS)))
    cells = draw(st.sampled_from([2, LANES - 1, LANES, LANES + 1, 40]))
    axes = [make_axis(grid.quadrature, cells, 0, 10, [Threshold(1 + row / 5, "", 1)]) for row in range(rows)]
    return bands.pack(axes, grid, draw(st.sampled_from([5.0, 8.0])))


SOURCES = 4
NUMBERS = np.array([3.0, 0.0, 0.5, 1.0])
means = st.floats(-3, 13) | st.sampled_from([0.0, 5.0, 10.0, -1e12, 1e12])
sds = st.floats(0.05, 3) | st.sampled_from([1e-12, 1e-3, 1e6])
normals = st.builds(bands.Normals, *(arrays(float, SOURCES, elements=field) for field in (means, sds)))


def assert_twins_agree(loop, inputs, outputs):
    """`outputs` are the last arguments, which the loop writes."""
    fast, plain = ([array.copy() for array in outputs] for _ in range(2))
    assert lanes_llvm.recompiled(loop.plain)(*inputs, *fast) == loop.plain(*inputs, *plain)
    for found, expected in zip(fast, plain, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-14, equal_nan=False)


@pytest.mark.slow
@given(normals, packed_axes())
def test_one_trait_scatters_alike(normals, axis):
    assert_twins_agree(
        bands.scatter_one, (NUMBERS, normals, axis, axis.empty_band()), [np.zeros(axis.stride)]
    )


@pytest.mark.slow
@given(normals, normals, packed_axes(), st.booleans(), st.data())
def test_two_traits_scatter_alike(first_normals, second_normals, first, rows_differ, data):
    second = data.draw(packed_axes(first.cells if rows_differ else 1))
    inputs = (
        NUMBERS,
        0.0,
        first_normals,
        second_normals,
        first,
        second,
        first.empty_band(),
        second.empty_band(),
    )
    assert_twins_agree(bands.scatter_two, inputs, [np.zeros(first.cells * second.stride)])


@pytest.mark.slow
@given(normals, packed_axes())
def test_tables_and_draws_are_alike(normals, axis):
    band, zeros = axis.empty_band(), np.zeros(SOURCES, np.int64)
    assert_twins_agree(bands.tabulate, (normals, axis, band), [zeros, np.zeros((SOURCES, axis.cells))])
    u = np.random.default_rng(1).random(SOURCES)
    assert_twins_agree(bands.draw_cells, (u, normals, axis, zeros, band), [zeros, np.ones(SOURCES)])


def test_the_fast_loop_is_the_one_in_use_and_a_callers_mistake_does_not_retire_it():
    loop = Accelerated(bands.scatter_one.plain)
    axis = bands.pack([make_axis("midpoint", 20, 0, 10)], Grid((20,), "midpoint"), 8.0)
    with pytest.raises(TypeError):
        loop(NUMBERS)
    out = np.zeros(axis.stride)
    loop(NUMBERS, bands.Normals(NUMBERS, NUMBERS + 1), axis, axis.empty_band(), out)
    assert out.sum() == pytest.approx(NUMBERS.sum())
    assert loop.chosen is lanes_llvm.recompiled(loop.plain)


# What a later numba might do. Each runs as `sitecustomize`, so that it reaches the workers too.
FAULTS = {
    "import": "import numba.core.cgutils, llvmlite.ir; del llvmlite.ir.VectorType",
    "decoration": """
import numba
def njit(*functions, real=numba.njit, **options):
    if "_nrt" in options:
        raise TypeError("unexpected keyword")
    return real(*functions, **options)
numba.njit = njit
""",
    "option": "from numba.core.cpu import CPUTargetOptions as known; del known.__base__._nrt",
    "typing": """
import numba.extending
def intrinsic(function=None, real=numba.extending.intrinsic, **options):
    if function and function.__name__ == "add_scaled":
        return real(lambda context, out, at, values, start, factor: None)
    return real(function, **options) if function else real(**options)
numba.extending.intrinsic = intrinsic
""",
    "lowering": "import llvmlite.ir; del llvmlite.ir.IRBuilder.shuffle_vector",
}
RUN = """
import sys
import numpy as np
import ipmtwin
from ipmtwin.runs.engines import simulate
from ipmtwin.runs.workers import Workers

def run(scenario):
    return simulate(scenario, "ipm").values

if __name__ == "__main__":
    scenario = ipmtwin.load_scenario("elk-wolf", years=2, grid="30x24")
    with Workers(int(sys.argv[1])) as workers:
        np.save("run.npy", list(workers.map("Running", run, [scenario] * 2)))
"""


@pytest.mark.slow
def test_the_twin_takes_over_and_the_cache_keeps_the_two_apart(tmp_path):
    def run(fault="", jobs=1):
        (tmp_path / "sitecustomize.py").write_text(FAULTS.get(fault, ""), encoding="utf-8")
        (tmp_path / "script.py").write_text(RUN, encoding="utf-8")
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path]),
            "PYTHONDONTWRITEBYTECODE": "1",
            "NUMBA_CACHE_DIR": str(tmp_path / "compiled"),
        }
        command = [sys.executable, "script.py", str(jobs)]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert done.stderr.count("slower ones are used") in (range(1, jobs + 1) if fault else [0]), fault
        return np.load(tmp_path / "run.npy")

    plain = [run(fault) for fault in FAULTS] + [run("lowering", jobs=2)]
    fast = run()  # with the twin in the cache
    plain.append(run("import"))  # and with both
    for one in plain:
        np.testing.assert_array_equal(one, plain[0])
    np.testing.assert_allclose(plain[0], fast, rtol=1e-10)
    assert not np.array_equal(plain[0], fast, equal_nan=True), "one version was loaded in place of the other"
