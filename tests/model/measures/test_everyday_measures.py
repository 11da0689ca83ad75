"""poisson, exponential, lognormal, pareto, and stable by scale and beta, against SciPy's laws."""

import math

import numpy as np
import pytest
from scipy import stats
from support import SCORE, SEED, SIGNIFICANCE, assert_mean

import levysim
from levysim.model.cutting import SMALLEST_CUTOFF
from levysim.study.settings import fingerprint

RATE = 1.5
PATHS = 20_000
SHARES = np.array([1e-12, 1e-6, 0.01, 0.3, 0.5, 0.9, 0.999])


def build(measure, **sde):
    return levysim.build({"sde": sde, "measure": measure, "grids": {"benchmark": 0}})


def ends(study):
    return study.plan.solver("numpy").solve(SEED, range(PATHS)).ends[0, 0]


def lognormal(mu, sigma):
    return {"type": "lognormal", "mu": mu, "sigma": sigma}, stats.lognorm(sigma, scale=math.exp(mu))


def pareto(shape, scale):
    return {"type": "pareto", "shape": shape, "scale": scale}, stats.pareto(shape, scale=scale)


SIZES = {
    "exponential": ({"type": "exponential", "mean": 0.3}, stats.expon(scale=0.3)),
    "huge exponential": ({"type": "exponential", "mean": 1e12}, stats.expon(scale=1e12)),
    "lognormal": lognormal(-0.5, 0.6),
    "narrow lognormal": lognormal(12, 1e-6),
    "wide lognormal": lognormal(0, 6.5),
    "tiny wide lognormal": lognormal(-27, 7.5),
    "pareto": pareto(5.5, 2),
    "pareto with barely a mean": pareto(1.01, 1e-3),
    "pareto with no mean": pareto(0.7, 3),
    "widest pareto": pareto(0.05, 1e6),
    "narrow pareto": pareto(1e6, 7),
}


@pytest.mark.parametrize("name", SIZES)
def test_the_tables_hold_scipys_tail_quantiles_and_mean(name):
    measure, law = SIZES[name]
    ((sign, side),) = build(measure | {"rate": RATE}, compensate="none").sde.measures
    quantiles = law.isf(SHARES)
    assert (sign, side.mass) == (1, pytest.approx(RATE, rel=1e-8))
    assert side.tail(quantiles) == pytest.approx(RATE * SHARES, rel=1e-6, abs=0)
    assert law.sf(side.radius(RATE * SHARES)) == pytest.approx(SHARES, rel=1e-5, abs=0)
    if math.isfinite(law.mean()):
        mean = side.mean_above(np.array([0.0]))[0]
        assert mean == pytest.approx(RATE * law.mean(), rel=1e-7, abs=0)


@pytest.mark.parametrize("name", SIZES)
def test_the_raw_sum_has_the_law_of_scipys_draws(name):
    measure, law = SIZES[name]
    sums = ends(build(measure | {"rate": RATE}, compensate="none"))
    sums[abs(sums) < SMALLEST_CUTOFF] = 0  # below it, even "all jumps" has a Gaussian term
    generator = np.random.default_rng(SEED)
    counts = generator.poisson(RATE, len(sums))
    sizes = law.rvs(counts.sum(), random_state=generator)
    expected = np.bincount(np.repeat(np.arange(len(sums)), counts), sizes, len(sums))
    assert stats.ks_2samp(sums, expected).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("name", ["exponential", "lognormal", "narrow lognormal", "pareto"])
def test_the_compensated_sum_has_its_mean_and_variance(name):
    measure, law = SIZES[name]
    sums = ends(build(measure | {"rate": RATE}, T=2))
    assert_mean(sums, 0)
    assert_mean(sums**2, 2 * RATE * law.moment(2))


def test_poisson_counts():
    counts = ends(build({"type": "poisson", "rate": RATE}, compensate="none", T=2))
    assert (counts == counts.round()).all()
    for count in range(8):
        assert_mean(counts == count, stats.poisson.pmf(count, 2 * RATE))


@pytest.mark.parametrize("shape", [0.7, 1])
def test_a_pareto_with_no_mean_cannot_be_compensated(shape):
    with pytest.raises(levysim.InputError, match=r"diverges.*compensate: small, or none"):
        build({"type": "pareto", "rate": 1, "shape": shape, "scale": 2})


def assert_stable(study, alpha, beta, scale, shift=0.0):
    sums = ends(study) - shift
    points = scale * np.array([-3, -1, -0.3, 0.2, 0.7, 1.5, 4])
    assert stats.levy_stable.parameterization == "S1"
    expected = stats.levy_stable.cdf(points, alpha, beta, scale=scale)
    observed = (sums[:, None] <= points).mean(axis=0)
    se = np.sqrt(expected * (1 - expected) / len(sums))
    assert (abs(observed - expected) <= SCORE * se).all(), (observed, expected)


def stable(alpha, beta, scale, **sde):
    return levysim.build(
        {
            "sde": sde,
            "measure": {"type": "stable", "alpha": alpha, "beta": beta, "scale": scale},
            "methods": {"AR": {"cutting": "fixed", "eps": scale / 20}},
            "grids": {"benchmark": 0},
        }
    )


@pytest.mark.parametrize(
    ("alpha", "beta", "scale", "compensate"),
    [
        (0.6, 0.5, 2, "none"),
        (0.6, 0, 2, "small"),
        (1, 0, 0.5, "small"),
        (1, 0.8, 1, "small"),
        (1, -0.7, 3, "small"),
        (1.4, -0.6, 0.3, "all"),
        (1.8, 0.9, 1e9, "all"),
    ],
)
def test_stable_has_scipys_law_without_a_warning(alpha, beta, scale, compensate):
    study = stable(alpha, beta, scale, compensate=compensate)
    assert not study.warnings
    assert_stable(study, alpha, beta, scale)


def test_the_drift_at_alpha_1_goes_with_the_coefficient():
    """Under S1, -2 L has the scale 2, the opposite beta, and a shift of (4 / pi) beta log 2."""
    states = {"a": {"jump": "b * z"}, "b": {"x0": -2}}
    study = stable(1, 0.8, 1, states=states, compensate="small")
    assert_stable(study, 1, -0.8, 2, shift=4 / math.pi * 0.8 * math.log(2))
    assert levysim.build(study.config).sde.states == study.sde.states


@pytest.mark.parametrize(("alpha", "choice"), [(0.6, "none"), (1.4, "all")])
def test_another_law_than_scipys_is_told_with_its_drift(alpha, choice):
    study = stable(alpha, 0.5, 2, compensate="small")
    (warning,) = study.warnings
    assert f"compensate: {choice}" in warning
    told = float(warning.partition("drift of ")[2].split()[0].rstrip("."))
    assert_stable(study, alpha, 0.5, 2, shift=told)


def test_a_jump_that_is_not_linear_is_told_that_it_lacks_the_drift():
    (warning,) = stable(1, 0.5, 1, jump="tanh(z)", compensate="small").warnings
    assert "no multiple of z" in warning


def test_stable_by_c_keeps_its_stored_form_and_fingerprint():
    config = build({"type": "stable", "alpha": 1.5}).config
    assert config["measure"] == {"type": "stable", "alpha": 1.5, "c": 1.0}
    assert fingerprint(config, "numba") == "ecc5d2d892cbe5eb"


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("stable alpha=1.5 c=1 scale=1", "measure.c: scale and beta stand in place of c"),
        ("stable alpha=1.5 c=1 beta=0", "measure.c: scale and beta stand in place of c"),
        ("stable alpha=1.5 beta=1.1", "measure.beta: 1.1 is out of range"),
        ("truncated-stable alpha=1.5 scale=1", "type truncated-stable has no scale"),
        ("normal rate=1 mu=0 sd=1", "Did you mean 'mean'"),
        ("lognormal rate=1 mean=1 sigma=1", "Did you mean 'mu', the mean of log z"),
        ("log-normal rate=1 mu=1 sigma=1", "Did you mean 'lognormal'"),
        ("lognormal rate=1 mu=0 sigma=7", "must be below 6.6"),
        ("lognormal rate=1 mu=0 sigma=1e-10", "Use type: points"),
        ("poisson lambda=2", "Did you mean 'rate'"),
        ("pareto rate=1 alpha=2 scale=1", "Did you mean 'shape'"),
    ],
)
def test_a_mistake_is_told_once(measure, message):
    kind, *settings = measure.split()
    with pytest.raises(levysim.InputError, match=message) as caught:
        build({"type": kind} | dict(setting.split("=") for setting in settings))
    assert "\n" not in str(caught.value)
