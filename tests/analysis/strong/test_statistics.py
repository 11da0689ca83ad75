"""Norms, and whether their standard errors describe the real spread."""

import numpy as np
import pytest
from support import AR, DC_THEORY, SEED, assert_mean, solve, study, truncated

import levysim
from levysim.analysis.strong.statistics import norms
from levysim.report.document import with_error


@pytest.mark.parametrize("loops", [1, 4, 20])
def test_standard_errors_match_the_spread_of_repeated_studies(loops):
    random, ks = np.random.default_rng(SEED), [3, 4, 6]
    estimates, variances = [], []
    for _ in range(1500):
        # Rows share most of their noise, as grids and methods do.
        errors = (random.random(2000) + 0.3 * random.random((3, 2000))) * np.array(
            [[1], [0.9], [0.3]]
        )
        found = norms(errors, 3.0, loops)
        rate, rate_se = found.rate([0, 1, 2], ks)
        estimates.append([found.values[0], found.values[0] - found.values[1], rate])
        variances.append(np.square([found.se({0: 1}), found.se({0: 1, 1: -1}), rate_se]))
    squares = (estimates - np.mean(estimates, axis=0)) ** 2
    for excess in (squares - variances).T:
        assert_mean(excess, 0)


@pytest.mark.parametrize("protocol", ["coupled", "published"])
def test_tables_follow_their_definitions(protocol):
    tested = study(protocol=protocol, p=[1, 2.5], monte_carlo={"loops": 12, "paths": 20})
    results, errors = levysim.run(tested), solve(tested).errors[:, ::-1]
    parts = errors.reshape(2, 3, 12 if protocol == "published" else 1, -1)
    expected = np.stack([((parts**p).mean(-1) ** (1 / p)).mean(-1) for p in (1, 2.5)], axis=-1)
    np.testing.assert_allclose(results.errors["error"], expected.ravel(), rtol=1e-13)
    np.testing.assert_allclose(
        results.differences["difference"], (expected[0] - expected[1]).ravel(), rtol=1e-9
    )
    np.testing.assert_allclose(
        results.differences["ratio"], (expected[0] / expected[1]).ravel(), rtol=1e-12
    )
    slopes = [-np.polyfit([2, 4, 5], np.log2(by_grid), 1)[0] for by_grid in expected]
    np.testing.assert_allclose(results.rates["rate"], np.ravel(slopes), rtol=1e-10)
    assert results.errors.eval("ci_low < error < ci_high").all()


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_high_powers_neither_overflow_nor_underflow(scale):
    errors = np.random.default_rng(SEED).random((1, 500))
    plain, scaled = norms(errors, 50.0), norms(errors * scale, 50.0)
    assert scaled.values[0] == pytest.approx(plain.values[0] * scale, rel=1e-12, abs=0)
    assert scaled.se({0: 1}) == pytest.approx(plain.se({0: 1}) * scale, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"sde": {"jump": 0}}, "an error is zero"),
        ({"sde": {}, "error": "terminal"}, "an error is zero"),
        ({"coarse": [3]}, "only one grid"),
        ({"sde": {"drift": "x^3", "x0": 3}}, "paths overflowed"),
    ],
)
def test_an_undefined_rate_is_said_to_be_so_and_figures_survive(changes, why, tmp_path):
    results = levysim.run(study(**changes), out=tmp_path)
    assert results.rates[["rate", "se"]].isna().all(axis=None)
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "The fitted rate is undefined" in report and why in report
    assert len(list(tmp_path.glob("*.png"))) == 3


@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_overflowed_paths_are_counted_and_never_averaged(engine):
    tested = study(sde={"jump": "sqrt(x) * z", "x0": 2}, measure=truncated(0.5), paths=300)
    results = levysim.run(tested, engine=engine)
    assert results.errors["overflowed"].between(1, 299).all()
    assert results.errors["error"].isna().all()
    lost = int(np.isnan(levysim.simulate(tested, engine=engine).terminal["AR"]).sum())
    assert any(note.startswith(f"{lost} of 300 benchmark paths of AR") for note in results.notes)


def test_an_absent_moment_is_warned_of():
    notes = levysim.run(study(measure={"type": "stable", "alpha": 1.5}, p=[1, 1.5, 2])).notes
    assert any("order p = 1.5, 2 of the jumps does not exist" in note for note in notes)
    assert not any("does not exist" in note for note in levysim.run(study(p=[10])).notes)


def test_one_path_has_no_standard_error():
    results = levysim.run(study(paths=1))
    assert results.errors["se"].isna().all() and results.errors["error"].notna().all()


@pytest.mark.parametrize(
    "change",
    [
        *(
            {f"sde.{key}": value}
            for key, value in {
                "drift": "t",
                "diffusion": 1,
                "jump": "z",
                "x0": 1,
                "T": 2,
                "parameters.a": 2,
            }.items()
        ),
        *({f"measure.{key}": 0.7} for key in ("alpha", "c", "radius")),
        {"methods.AR.eps": 0.1},
        {"methods.AR.small_jumps": "omit"},
        {"methods.DC.eps": 0.3},
        {"methods.DC.h": 1e-9},
        {"methods.DC.coupling": "independent"},
        {"grids.benchmark": 7},
        {"monte_carlo.seed": 1},
        {"monte_carlo.loops": 2},
        {"error": "terminal"},
        {"p": 3},
        {"reference": "shared"},
    ],
    ids=str,
)
def test_every_option_changes_the_errors(change):
    base = study(
        sde={"drift": "a * sin(x)", "jump": "cos(x) * z", "parameters": {"a": 1}},
        measure=truncated(0.9),
        methods={"AR": AR, "DC": DC_THEORY},
    ).config
    before, after = (
        levysim.run(levysim.build(base, overrides)).errors["error"] for overrides in ({}, change)
    )
    assert not np.allclose(before, after, rtol=1e-6)


def test_a_setting_without_effect_is_pointed_out():
    tested = study(sde={"parameters": {"kappa": 1}}, methods={"AR": AR | {"coupling": "transport"}})
    assert tested.warnings == (
        "The parameter kappa is used in no expression.",
        "The coupling of AR has no effect, since it keeps one cutoff for all n.",
    )


@pytest.mark.parametrize(
    ("value", "se", "text"),
    [
        (0.123456, 0.00123, "0.1235 ± 0.0012"),
        (-1332.1, 0.115, "-1332.10 ± 0.12"),
        (1.234e-7, 5.6e-9, "(1.234 ± 0.056)e-7"),
        (2.5e9, 3e8, "(2.50 ± 0.30)e9"),
        (0.0, 0.0, "0 ± 0"),
        (0.5, np.nan, "0.5 ± ?"),
        (np.nan, np.nan, "undefined"),
    ],
)
def test_numbers_are_printed_with_their_uncertainty(value, se, text):
    assert with_error(value, se) == text
