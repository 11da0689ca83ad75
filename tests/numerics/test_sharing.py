"""Tables that studies share: they save the work, and change no result."""

import pickle

import numpy as np
import pytest
from support import AR, DC_THEORY, config, solve

import levysim
from levysim.expressions.tree import Expression
from levysim.mlmc.levels import Hierarchy, Level
from levysim.numerics import sharing, table
from levysim.plan import control_shapes

BASE = config(
    sde={"drift": "0.1 * x", "jump": "x * (exp(z) - 1)", "x0": 1},
    measure={"type": "cgmy", "C": 1, "G": 3, "M": 5, "Y": 0.8},
    methods={"M": DC_THEORY},  # whose coarse grid is coupled by transport
    benchmark=3,
    coarse=[2],
    paths=8,
)
# Each changes one thing that a shared table depends on.
CHANGES = [
    {"measure.C": 1.1},
    {"measure.G": 5, "measure.M": 3},  # the same two sides, exchanged
    {"sde.T": 2},
    {"sde.jump": "x * (exp(2 * z) - 1)"},
    {"sde.jump": "(1 + t) * x * (exp(z) - 1)"},
    {"sde.compensate": "small"},
    {"sde.drift": "-3 * x"},  # which needs more blocks
    {"methods.M.eps": 0.2},
    {"methods.M.coupling": "independent"},
    {"grids.benchmark": 4},
    {"grids.coarse": [1]},
]


def errors(changes):
    return solve(levysim.build(BASE, changes), "numpy").errors


@pytest.mark.parametrize("change", CHANGES, ids=str)
def test_a_study_does_not_depend_on_those_before_it(change):
    sharing.forget()
    alone = errors(change)
    sharing.forget()
    assert not np.array_equal(errors({}), alone)
    np.testing.assert_array_equal(errors(change), alone)


def test_another_start_drift_or_strike_fits_no_table_and_no_block_law(monkeypatch):
    def solver(x0, drift, strike):
        changes = {"sde.x0": x0, "sde.drift": drift, "quantities": {"q": f"max(x - {strike}, 0)"}}
        hierarchy = Hierarchy(levysim.build(BASE, changes).settings)
        return hierarchy.plan(Level(0, 4, is_pair=True)).solver("numpy")

    solver(1, "0.1 * x", 1)
    monkeypatch.setattr(table, "_sample", None)
    monkeypatch.setattr("levysim.scheme.couplings.transport.block_law", None)
    assert solver(1.1, "0.05 * x", 0.9).passes == 2  # as under transport


@pytest.mark.parametrize(
    "changes",
    [
        {"sde.jump": "z * (1 + 1e-4 * sin(1e7 * t))"},
        {"measure": {"type": "density", "density": "2 + 1e-4 * sin(1e6 * z)", "support": [0, 1]}},
    ],
)
def test_every_plan_hears_of_a_poor_fit(changes):
    sharing.forget()
    base = config(methods={"M": AR}, coarse=[])
    first, second = (levysim.build(base, changes).plan.misfits for _ in range(2))
    assert first and second == first


def test_the_shapes_of_controls_are_shared_and_forgotten_too():
    sde = levysim.build(BASE).settings.sde
    shapes = control_shapes.jump_shapes(sde, 0)
    assert control_shapes.jump_shapes(sde, 0) is shapes
    sharing.forget()
    assert control_shapes.jump_shapes(sde, 0) is not shapes


def test_a_tree_from_another_process_has_this_ones_hash():
    tree = Expression("exp", (Expression("z"),))
    vars(tree)["_hash"] = 1  # as strings hash otherwise there
    assert pickle.loads(pickle.dumps(tree)) in {Expression("exp", (Expression("z"),))}


def test_zeros_of_either_sign_are_told_apart():
    sign_of = sharing.shared(lambda expression: np.copysign(1, expression.head))
    assert [sign_of(Expression(0.0)), sign_of(Expression(-0.0))] == [1, -1]
