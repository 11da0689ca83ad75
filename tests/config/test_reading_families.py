"""The keys `for`, `derivative` and `tolerance` of a quantity, and ranges."""

import pytest

import levysim
from levysim.config import edits
from levysim.functionals.families import members_in
from levysim.functionals.quantity import functionals_of
from levysim.plan.settings import fingerprint

SDE = {"diffusion": "s", "T": 2, "parameters": {"s": 1, "half": "s / 2"}}


def span(first, last, count):
    return {"from": first, "to": last, "count": count}


def built(quantity, **more):
    return levysim.build({"sde": SDE, "quantities": {"q": quantity}} | more)


def test_members_are_named_after_their_values_with_the_last_name_fastest():
    study = built({"value": "at(u, x) > K", "for": {"u": [2, 1, 2], "K": [3, "1/3"]}})
    names = ["q[u=2,K=3]", "q[u=2,K=0.333333]", "q[u=1,K=3]", "q[u=1,K=0.333333]"]
    assert [quantity.name for quantity in study.quantities] == names
    assert study.quantities[1].family == "q"
    assert study.quantities[1].indices == (("u", 2), ("K", 1 / 3))


def test_values_that_round_alike_have_different_names():
    study = built({"value": "x > K", "for": {"K": ["1/3", "1/3 + 1e-9"]}})
    assert len({quantity.name for quantity in study.quantities}) == 2


def test_a_stored_family_follows_its_parameters():
    study = built({"value": "at(u, x)", "exact": "u - 1", "for": {"u": span("half", "T", 4)}})
    assert [quantity.exact for quantity in study.quantities] == [-0.5, 0, 0.5, 1]
    changed = levysim.build(study.config, {"sde.T": 3.5})
    names = ["q[u=0.5]", "q[u=1.5]", "q[u=2.5]", "q[u=3.5]"]
    assert [quantity.name for quantity in changed.quantities] == names
    assert [member.name for member in members_in(changed.config)] == names


def test_the_strikes_of_one_date_share_a_functional():
    axes = {"u": [1, 2], "K": span(0, 1, 20)}
    study = built({"value": "at(u, t * max(x - K, 0))", "for": axes})
    assert len(functionals_of(study.quantities)) == 2


def test_a_range_has_the_numbers_that_one_would_type():
    assert built("x", times=span(0, 0.4, 5)).times == (0, 0.1, 0.2, 0.3, 0.4)
    assert built("x", times=span("T", 1, 3)).times == (1, 1.5, 2)


def test_a_sweep_takes_a_range():
    study = built("x", sweep={"sde.parameters.s": span(1, 2, 3), "monte_carlo.seed": span(0, 2, 2)})
    assert [point.labels for point in study.sweep.points][1:3] == [("1", "2"), ("1.5", "0")]
    _, values = edits.parse_sweep("sde.T={from: 1, to: 2, count: 3}")
    assert values.under("count")


def test_samples_depend_on_the_members_and_the_derivative_but_not_on_the_tolerance():
    family = {"value": "x > K", "for": {"K": [0, 1]}}

    def mark(**changes):
        return fingerprint(built(family | changes).config, "numpy")

    assert mark() == mark(tolerance=0.1)
    assert len({mark(), mark(derivative="s"), mark(**{"for": {"K": [1, 0]}})}) == 3


def test_a_derivative_by_an_unused_parameter_is_warned_of():
    assert "half is used in no" in " ".join(built({"value": "x", "derivative": "half"}).warnings)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"for": [1, 2]}, "give each name its values"),
        ({"for": span(0, 1, 3)}, "give each name its values"),
        ({"for": {"K": []}}, "the list is empty"),
        ({"for": {"K": [1], "L": [1]}}, "for.L: the value does not use"),
        ({"for": {"s": [1]}}, "sweep"),
        ({"for": {"T": [1]}}, r"Write at\(u"),
        ({"for": {"x": [1]}}, "a state has this name"),
        ({"for": {"se": [1]}}, "has a column of this name"),
        ({"for": {"K": [1, 3]}}, r"in q\[K=3\], write at"),
        ({"for": {"K": span(0, 1, 1)}}, "count is 1"),
        ({"for": {"K": span(0, 1, 10**9)}}, "limit of 512"),
        ({"for": {"K": span(1, 1, 2)}}, "must differ"),
        ({"for": {"K": {"from": 0, "to": 1, "step": 0.1}}}, "unknown key 'step'"),
        ({"for": {"K": {"from": 0, "to": 1}}}, "count is missing"),
        ({"for": {name: span(0, 1, 500) for name in "KLMN"}}, "limit is 512"),
        ({"derivative": "hlaf"}, "Did you mean 'half'"),
        ({"derivative": "x0"}, "x0: start"),
        ({"derivative": "T"}, "T: time"),
        ({"derivative": ["s", "half"]}, "a quantity for each"),
        ({"tolerance": -1}, "out of range"),
    ],
)
def test_mistakes_are_named(keys, reason):
    with pytest.raises(levysim.InputError, match=reason):
        built({"value": "at(K, x)", "for": {"K": [1]}} | keys)
