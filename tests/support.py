"""Studies and checks that several test files use."""

import copy
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy import stats

import levysim
from levysim.convergence import limits
from levysim.execution.executors import Observer, Threads
from levysim.kernel.layout import LANES, ROW, SCRATCH
from levysim.mlmc.sampler import LevelsJob, Sampler
from levysim.report import findings
from levysim.report.document import markdown
from levysim.scheme.engine import Schedule
from levysim.simd.jit import MachineCode
from levysim.simd.trace import Loop
from levysim.study import study_of

ROOT = Path(__file__).parent.parent
VERDICT_CASES = ROOT / "tests/cases/verdicts"
EQUATION_CASES = ROOT / "tests/cases/equations"
SEED = 2025
# A correct estimate lies this many standard errors from the truth once in 16,000 times.
SCORE = 4.0
SIGNIFICANCE = 1e-4
ENGINES = ["numba", "numpy"]

PAPER_SDE = {"drift": "sin(x)", "jump": "cos(x) * z"}
PRINTED_H = {0.5: 6.810e-13, 1.0: 2.877e-20, 1.5: 1.575e-28}
AR = {"cutting": "fixed", "eps": 0.05}
DC = {"cutting": "dynamic", "eps": 0.2, "h": 1e-7}
DC_THEORY = {"cutting": "dynamic", "eps": 0.1, "h": "theory"}


def truncated(alpha, **more):
    return {"type": "truncated-stable", "alpha": alpha, **more}


def sides(plus, minus):
    return {"plus": plus, "minus": minus}


LOPSIDED = truncated(sides(1.3, 0.6), c=sides(1, 0.4), radius=sides(0.8, 1.5))
TEMPERED = {
    "type": "tempered-stable",
    "alpha": sides(1.2, 0.4),
    "c": sides(0.5, 2),
    "lambda": sides(4, 2.5),
}
GAMMA = {"type": "tempered-stable", "alpha": 0, "c": sides(3, 0), "lambda": 2}
MERTON = {"type": "density", "density": "5 * exp(-(z + 0.1)^2 / 0.08) / sqrt(0.08 * pi)"}
KOU = {"type": "density", "density": sides("12 * exp(-6 * z)", "20 * exp(4 * z)")}
NO_JUMPS = truncated(1, c=0)
OMIT = {"small_jumps": "omit"}
ALL_JUMPS = {"M": AR | {"eps": 1e-30}}
GBM = {"drift": "0.3 * x", "diffusion": "0.4 * x", "x0": 1}
SPECIAL_FLOATS = [
    0,
    -0.0,
    np.inf,
    -np.inf,
    np.nan,
    5e-324,
    1e-310,
    1e308,
    -1e308,
    1e22,
    709.7,
    -745,
    2**15,
]


def config(benchmark=6, coarse=(2, 4, 5), paths=64, **changes):
    return {
        "sde": PAPER_SDE,
        "measure": truncated(1.5),
        "methods": {"AR": AR, "DC": DC},
        "grids": {"benchmark": benchmark} | ({"coarse": list(coarse)} if coarse else {}),
        "monte_carlo": {"loops": 1, "paths": paths, "seed": SEED},
    } | changes


def study(**changes):
    return levysim.build(config(**changes))


def solve(study, engine="numba", paths=None, marks=None):
    return study.plan.solver(engine).solve(study.seed, paths or range(study.paths), marks)


def slow(*values):
    """Return one slow case of a parametrised test."""
    return pytest.param(*values, marks=pytest.mark.slow)


def with_slow(names, *slow_names):
    """Return the cases `names`, of which `slow_names` are marked slow."""
    assert set(slow_names) <= set(names)
    return [slow(name) if name in slow_names else name for name in names]


def case(name, overrides=None):
    return levysim.load(ROOT / "tests/cases" / f"{name}.yaml", overrides)


def reseeded(study, seed):
    """The study with another seed, without planning and compiling it again."""
    config = study.config
    config["monte_carlo"]["seed"] = seed
    plan = copy.copy(study.plan)
    plan.study = replace(study.settings, seed=seed, config_json=json.dumps(config))
    return study_of(plan)


def many_runs(study, count=200):
    """For their tables. What limits the error would be planned and compiled anew for each."""
    with mock.patch.object(limits, "limit", return_value=limits.Limit(limits.FEW_PATHS)):
        return [levysim.run(reseeded(study, seed), workers=1) for seed in range(count)]


def assert_errors(results, expected):
    errors = results.errors
    assert (abs(errors["error"] - expected) < SCORE * errors["se"]).all(), (errors, expected)


def grid_paths(study, method, grid):
    """One grid's paths at its regular nodes, shape (nodes, paths)."""
    stride = 2 ** (study.benchmark - study.settings.ks[grid])
    marks = Schedule.of({(method, grid): range(0, 2**study.benchmark + 1, stride)})
    return solve(study, marks=marks).recorded[:, 1]


def assert_mean(samples, expected):
    samples = np.asarray(samples, float)
    se = samples.std(ddof=1) / np.sqrt(len(samples))
    assert abs(samples.mean() - expected) <= SCORE * se, (samples.mean(), expected, se)


def cli(*arguments, cwd, **options):
    command = [sys.executable, "-m", "levysim", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=200, **options)


def tables(folder):
    found = {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}
    assert found
    return found


# Measures and noise


def measure_of(settings):
    return study(measure=settings, methods={"AR": AR | {"eps": 0.3}}).sde.jump_terms[0].measure


def typed_density(text, **more):
    return {"type": "density", "density": text, **more}


def assert_uniform(u):
    assert stats.kstest(u, "uniform").pvalue > SIGNIFICANCE


# Emitted loops


def machine_code(formula):
    return MachineCode({"loop": Loop(formula, np.dtype((float, (5, *ROW.shape))))}, SCRATCH.shape)


def run_loop(code, rows, lanes):
    code.run("loop", [rows], np.empty(SCRATCH.shape), lanes)


def compiled_values(function, x):
    def formula(rows):
        rows[0] = function(rows[0])

    values = np.resize(np.asarray(x, float), len(x) + LANES)
    run_loop(machine_code(formula), values, len(x))
    return values[: len(x)]


def assert_within_ulps(values, expected, ulps):
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(values[~finite], expected[~finite])
    error = np.abs(values[finite] - expected[finite]) / np.spacing(np.abs(expected[finite]))
    assert error.max() <= ulps


# Outcomes


def run_verdict_case(name, overrides=None):
    return levysim.run(case(f"verdicts/{name}", overrides))


def has_caveat(table, caveat):
    return [caveat in cell.split() for cell in table["caveat"]]


def findings_of(results):
    return markdown(findings.blocks(results))


def record_of(folder):
    return json.loads(Path(folder, "run.json").read_bytes())


# Multilevel estimates


def sampler_of(hierarchy):
    return Sampler(LevelsJob(hierarchy, "numba"), Threads(1), None, Observer())


def seeded_estimate(tolerance, **config):
    return levysim.estimate(levysim.build(config | {"monte_carlo": {"seed": SEED}}), tolerance)


def simulated(sde, k, paths=20_000, engine="numba", **more):
    """Each state at T and each quantity, by name, under the default method."""
    grids = {"grids": {"benchmark": k}, "monte_carlo": {"paths": paths, "seed": SEED}}
    study = levysim.build({"sde": sde, **grids, **more})
    (method,) = study.config["methods"]
    outcome = levysim.simulate(study, engine=engine, workers=1)
    return outcome.states[method] | outcome.quantities[method]


def seeded_normals(*shape):
    return np.random.default_rng(SEED).normal(size=shape)
