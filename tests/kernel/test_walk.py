"""Compaction: paths that have ended leave the lanes, and no result may show it."""

import numpy as np
import pytest
from support import DC_THEORY, ENGINES, SEED, solve, study, tables, truncated

import levysim
from levysim.functionals.bookkeeping import LIFETIME
from levysim.mlmc import levels
from levysim.mlmc.levels import Hierarchy, Level

EVERYTHING = {
    "sde": {
        "states": {
            "x": {"drift": "y - x", "diffusion": 0.5, "jump": {"J": "z", "K": "cos(x) * z"}},
            "y": {"diffusion": 1, "jump": {"K": "z"}, "reflect": [-0.5, 0.5]},
        },
        "stop": "x + y^2 > 0.9 or x < -1",
        "events": [{"at": [0, 0.7], "set": {"x": "x / 2 + 0.1"}}],
        "T": 3,
    },
    "measure": None,
    "drivers": {"J": truncated(0.8, intensity="1 + sin(x)"), "K": truncated(1.2, c=0.2)},
    "quantities": {"end": "t", "drawdown": "sup(sup(x) - x)", "average": "mean(y)"},
}
STOPPED = {"sde": {"drift": "sin(x)", "jump": "cos(x) * z", "stop": "abs(x) > 0.8"}}


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes", [EVERYTHING, STOPPED | {"methods": {"DC": DC_THEORY}}], ids=["all", "transport"]
)
def test_the_engines_agree(changes):
    """NumPy's engine drops no path from among the others."""
    built = study(benchmark=7, coarse=(2, 4), paths=300, **changes)
    compiled, plain = (solve(built, engine) for engine in ENGINES)
    assert 0.3 < np.isfinite(compiled.accumulators[built.plan.methods[0].scheme.end]).mean() < 1
    np.testing.assert_allclose(compiled.errors, plain.errors, atol=1e-6)
    np.testing.assert_array_equal(compiled.jumps, plain.jumps)
    for functional, accumulator in compiled.accumulators.items():
        np.testing.assert_allclose(accumulator, plain.accumulators[functional], atol=1e-6)


@pytest.mark.slow
def test_workers_change_no_byte(tmp_path):
    built = study(benchmark=6, coarse=(2, 4), paths=700, **EVERYTHING)
    for workers in (1, 3):
        levysim.run(built, out=tmp_path / str(workers), workers=workers)
    assert tables(tmp_path / "1") == tables(tmp_path / "3")


def hierarchy_of(quantity, horizon=20, **more):
    sde = {"drift": "-0.1 * x", "diffusion": 1, "T": horizon}
    config = {"sde": sde, "quantities": {"q": quantity}, "monte_carlo": {"seed": SEED}}
    return Hierarchy(levysim.build(config | more).settings)


@pytest.mark.parametrize(
    ("quantity", "ends_early"),
    [
        ("min(first(x > 1), T)", True),
        ("exp(-first(x > 1)) + (inf(x) < -1)", True),
        ("(sup(x) < 1) * max(x, 0)", True),
        ("if(first(x > 1) < first(x < -1), 3, at(2, x))", True),
        ("first(x > 1) < first(x < -30)", True),
        ("first(x < -30) <= first(x > 1)", True),
        pytest.param("min(sup(x), 1) + max(inf(x, 10), -1)", True, marks=pytest.mark.slow),
        ("first(sup(x) - x > 1) < T", True),
        ("(sup(x) > 1) * x", False),
        ("sup(x) + inf(x) > 1", False),
        ("max(sup(x), 1)", False),
        ("min(first(x > 1), T) + x", False),
    ],
)
def test_a_decided_path_has_the_value_that_it_would_have_at_the_end(quantity, ends_early):
    hierarchy = hierarchy_of(quantity)
    solver = hierarchy.plan(Level(0, 7, is_pair=True)).solver("numba")
    cut, whole = (solver.solve(SEED, range(500), runs_on=on) for on in (False, True))
    value = hierarchy.indicators_by_quantity[0].quantity
    np.testing.assert_array_equal(
        value(cut.states, cut.accumulators), value(whole.states, whole.accumulators)
    )
    assert (cut.accumulators[LIFETIME].mean() < 15) == ends_early


@pytest.mark.slow
def test_transport_is_given_up_only_where_paths_are_short():
    jumps = {"measure": truncated(1.5)}
    for level, is_short in ((0.5, True), (30, False)):
        hierarchy = hierarchy_of(f"min(first(abs(x) > {level}), T)", **jumps)
        with_early_ends = Hierarchy(levels.with_early_ends(hierarchy.study, "numba"))
        passes = with_early_ends.plan(Level(0, 6, is_pair=True)).solver("numba").passes
        assert passes == (1 if is_short else 2)
