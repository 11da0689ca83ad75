"""One benchmark for all methods."""

import numpy as np
import pytest
from diagnosed import codes_of
from scalar_loop import Side
from scipy import stats
from scipy.integrate import quad
from support import (
    AR,
    DC,
    DC_THEORY,
    KOU,
    LOPSIDED,
    NO_JUMPS,
    OMIT,
    SCORE,
    SIGNIFICANCE,
    assert_errors,
    assert_mean,
    grid_paths,
    solve,
    study,
    truncated,
)

import levysim
from levysim.messages import Code

SIDES = [Side(1, 1.3, 1, 0.8), Side(-1, 0.6, 0.4, 1.5)]
CRUDE_AR, CRUDE_DC = AR | {"eps": 0.3}, {"cutting": "dynamic", "eps": 0.5, "h": 0.1}
REFERENCE = {"cutting": "fixed", "eps": 0.1}
DYNAMIC_REFERENCE = {"cutting": "dynamic", "eps": 0.1, "h": 1e-9}


def ar_rate(t, side, eps=0.3):
    return side.tail(eps)


def dc_rate(t, side):
    return (0.1 * t) ** -0.5


def joint_rate(t, side):
    return max(ar_rate(t, side, 0.1), dc_rate(t, side))


def small_variance(rate):
    """Of ∫ (1 + t) dZ over [0, 1]."""

    def variance_rate(t):
        return (1 + t) ** 2 * sum(s.small_variance(s.radius(rate(t, s))) for s in SIDES)

    return quad(variance_rate, 0, 1, limit=200)[0]


def additive(methods, **changes):
    settings = {"benchmark": 5, "coarse": [2], "paths": 30_000, "reference": REFERENCE} | changes
    return study(
        sde={"jump": "(1 + t) * z"}, measure=LOPSIDED, methods=methods, error="terminal", **settings
    )


@pytest.mark.parametrize(
    ("engine", "reference"),
    [
        pytest.param("numba", REFERENCE, marks=pytest.mark.slow),
        pytest.param("numpy", REFERENCE, marks=pytest.mark.slow),
        ("numba", DYNAMIC_REFERENCE),
        pytest.param("numpy", DYNAMIC_REFERENCE, marks=pytest.mark.slow),
    ],
)
def test_omitted_variance_is_the_error_of_both_cuttings(engine, reference):
    tested = additive({"AR": CRUDE_AR | OMIT, "DC": CRUDE_DC | OMIT}, reference=reference)
    results = levysim.run(tested, engine=engine)
    assert_errors(results, np.sqrt([small_variance(ar_rate), small_variance(dc_rate)]))
    cost = results.cost
    assert (
        abs(cost["counted_jumps"] - cost["expected_jumps"]) < SCORE * cost["counted_jumps_se"]
    ).all()
    assert (results.errors["measures"] == "whole").all()


@pytest.mark.slow
def test_the_reference_takes_every_jump_that_a_method_keeps():
    independent = {"coupling": "independent"}
    tested = additive({"AR": CRUDE_AR | independent, "DC": CRUDE_DC | independent})
    results, shared = levysim.run(tested), small_variance(joint_rate)
    assert shared < 0.99 * small_variance(lambda t, side: ar_rate(t, side, 0.1))
    between = np.array([small_variance(ar_rate), small_variance(dc_rate)]) - shared
    assert_errors(results, np.sqrt(2 * between))
    assert results.errors["caveat"].tolist() == ["near-benchmark"] * 2
    assert Code.USE_FINER_REFERENCE in codes_of(results)
    jumps = sum(quad(joint_rate, 0, 1, args=(side,), limit=200)[0] for side in SIDES)
    assert results.cost["expected_jumps"].tolist()[1::2] == pytest.approx([jumps] * 2, rel=1e-7)

    first, second = solve(tested).terminal
    np.testing.assert_allclose(first, second, rtol=0, atol=1e-12)
    assert_mean(first, 0)
    assert_mean(first**2, 7 / 3 * sum(side.small_variance(side.top) for side in SIDES))


@pytest.mark.slow
@pytest.mark.parametrize("jump", ["(1 + t) * cos(x) * z", "sin(x + z) - sin(x)"])
def test_under_transport_a_coarse_path_has_the_law_of_the_scheme_alone(jump):
    methods = {"AR": CRUDE_AR, "DC": CRUDE_DC}
    settings = {"sde": {"drift": "-x", "jump": jump}, "measure": LOPSIDED, "methods": methods}
    coupled = study(benchmark=3, coarse=[2], paths=20_000, reference=REFERENCE, **settings)
    alone = study(benchmark=2, coarse=[], monte_carlo={"paths": 20_000, "seed": 1}, **settings)
    for m, x_alone in enumerate(solve(alone).terminal):
        x = grid_paths(coupled, m, 1)[-1]
        assert stats.ks_2samp(x, x_alone).pvalue > SIGNIFICANCE
        for power in (1, 2, 3):
            assert_mean(x**power - x_alone**power, 0)


@pytest.mark.slow
def test_transport_is_closer_than_independence_and_its_floor_is_flat():
    methods = {"transport": AR, "independent": AR | {"coupling": "independent"}}
    results = levysim.run(
        additive(methods, reference="shared", benchmark=7, coarse=[4, 5], paths=300)
    )
    assert (results.differences["ratio"] < 0.25).all()
    assert results.differences["ahead"].tolist() == ["transport"] * 2
    assert results.rates.eval("rate_low < 0 < rate_high").all()
    assert "near-benchmark" not in " ".join(results.errors["caveat"])


def test_a_tamed_method_does_not_tame_the_reference_without_need():
    methods = {"euler": AR, "tamed": AR | {"step": "tamed"}}
    settings = {"measure": NO_JUMPS, "methods": methods, "reference": "shared", "paths": 2}
    linear = study(sde={"drift": "0.5 * x", "x0": 2000}, benchmark=12, error="terminal", **settings)
    results, n = levysim.run(linear), 2.0 ** np.array([2, 4, 5])
    exact = 2000 * (np.exp(0.5) - (1 + 0.5 / n) ** n)
    np.testing.assert_allclose(results.errors["error"][:3], exact, rtol=0.01)
    assert results.differences["ahead"].tolist() == ["euler"] * 3
    assert np.isfinite(solve(study(sde={"drift": "-x^3", "x0": 50}, **settings)).terminal).all()


@pytest.mark.parametrize(
    ("horizon", "coarse", "ahead"),
    [pytest.param(20, 8, "gaussian", marks=pytest.mark.slow), (1, 0, "")],
)
def test_long_blocks_do_not_make_a_gaussian_term_lose(horizon, coarse, ahead):
    tested = study(
        sde={"drift": "-2 * x" if coarse else 0, "T": horizon, "jump": "z * (1 + 9 * (t < 0.1))"},
        measure=truncated(0.5),
        methods={
            "gaussian": AR | {"eps": 0.3},
            "omit": AR | OMIT | {"eps": 0.3 if coarse else 0.05},
        },
        reference="shared",
        benchmark=11,
        coarse=[coarse],
        paths=400,
        p=1,
        error="terminal" if coarse else "sup",
    )
    row = levysim.run(tested).differences.iloc[0]
    assert row["ahead"] == ahead and (ahead or "only an upper bound" in row["no_verdict_because"])


def test_a_method_with_the_references_cutoff_is_not_called_exact():
    methods = {"same": AR | {"eps": 0.1}, "finer steps": AR | {"eps": 0.11}}
    settings = {"sde": {}, "measure": truncated(1), "error": "terminal", "paths": 400}
    results = levysim.run(study(methods=methods, reference=REFERENCE, **settings))
    assert results.errors["caveat"][:3].tolist() == ["near-benchmark rounding"] * 3
    assert (results.differences["ahead"] == "").all()


def test_a_finite_measure_gets_a_reference_with_all_jumps(invoke, write_config):
    output = invoke("check", write_config(measure=KOU, reference="shared"))
    assert "share one reference (k = 6): the fixed cutoff 1e-30" in output
    assert "That is 7.0 large jumps a path" in output


def test_simulate_ignores_the_reference():
    unshared, shared = (levysim.simulate(study(reference=kind)) for kind in ("own", "shared"))
    assert unshared.record["fingerprint"] == shared.record["fingerprint"]
    np.testing.assert_array_equal(unshared.terminal["DC"], shared.terminal["DC"])


@pytest.mark.parametrize(
    "reference", ["shared", DC_THEORY, DC | {"h": "match-jumps"}, AR | {"eps": "theory"}]
)
def test_a_reference_is_part_of_the_study(reference):
    tested = study(measure=truncated(0.5), reference=reference)
    assert levysim.build(tested.config) == tested != study(measure=truncated(0.5))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reference": "shared", "protocol": "published"}, "reference: protocol: published"),
        ({"reference": "shard"}, "Did you mean 'shared'"),
        ({"reference": AR | OMIT}, "reference.small_jumps: unknown key"),
        ({"reference": {"cutting": "fixed"}}, "reference.eps: this is missing"),
        ({"reference": AR | {"eps": 1e-9}}, "reference.eps: a benchmark path would have"),
    ],
)
def test_a_reference_that_cannot_work_is_refused(changes, message):
    with pytest.raises(levysim.InputError, match=message):
        study(**changes)


def test_the_rounding_of_block_counts_cannot_decide_between_similar_methods():
    """Alone, 19.7 jumps would get 4 blocks and 20.7 jumps 5."""
    methods = {name: AR | {"eps": eps} for name, eps in (("a", 0.092), ("b", 0.088), ("c", 0.01))}
    tested = study(measure=truncated(1), methods=methods, reference="shared", coarse=[2, 5])
    counts = [plan.block_counts for plan in tested.plan.methods]
    assert counts == [{5: 4, 2: 4}, {5: 4, 2: 4}, {5: 14, 2: 4}]
