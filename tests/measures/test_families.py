"""Each named measure, and sums with atoms, against textbook formulas and SciPy's laws."""

import math

import mpmath
import numpy as np
import pytest
from scipy import special, stats
from scipy.integrate import quad
from support import AR, SEED, SIGNIFICANCE, assert_mean, measure_of, sides, solve, study

import levysim
from levysim.scheme.cutting import SMALLEST_CUTOFF

HORIZON, FREQUENCIES = 0.8, (0.7, 2.0, 5.0)
RADII = np.array([1e-9, 1e-4, 0.013, 0.3, 0.77])
RATE = 1.5
PATHS = 20_000
SHARES = np.array([1e-12, 1e-6, 0.01, 0.3, 0.5, 0.9, 0.999])


def cgmy(u, c, g, m, y):
    return c * special.gamma(-y) * ((m - 1j * u) ** y - m**y + (g + 1j * u) ** y - g**y)


def cgmy_density(z, c, g, m, y):
    return c * np.exp(-(m if z > 0 else g) * abs(z)) / abs(z) ** (1 + y)


def variance_gamma(u):
    return -np.log(1 + 0.3j * u * 0.5 + 0.4**2 * 0.5 * u**2 / 2) / 0.5


def variance_gamma_density(z):
    return np.exp((-0.3 * z - abs(z) * np.sqrt(0.09 + 0.32 / 0.5)) / 0.16) / (0.5 * abs(z))


ATOMS = {"type": "points", "sizes": [0.3, -1, 1.5], "rates": [4, 0.7, 0.4]}
VARIANCE_GAMMA = {"type": "variance-gamma", "sigma": 0.4, "theta": -0.3, "nu": 0.5}


def atoms(u):
    return (np.expm1(1j * u * np.array(ATOMS["sizes"])) * ATOMS["rates"]).sum()


# The config, an exponent of the characteristic function (up to a drift), the density, and whether
# the jumps have a finite sum.
FAMILIES = {
    "cgmy": (
        {"type": "cgmy", "C": 0.8, "G": 2, "M": 3, "Y": 0.4},
        lambda u: cgmy(u, 0.8, 2, 3, 0.4),
        lambda z: cgmy_density(z, 0.8, 2, 3, 0.4),
        True,
    ),
    "cgmy, Y 1.4": (
        {"type": "cgmy", "C": 0.05, "G": 1, "M": 3, "Y": 1.4},
        lambda u: cgmy(u, 0.05, 1, 3, 1.4),
        lambda z: cgmy_density(z, 0.05, 1, 3, 1.4),
        False,
    ),
    "variance-gamma": (VARIANCE_GAMMA, variance_gamma, variance_gamma_density, True),
    "nig": (
        {"type": "nig", "alpha": 2, "beta": -1, "delta": 0.4},
        lambda u: 0.4 * (np.sqrt(3) - np.sqrt(4 - (-1 + 1j * u) ** 2)),
        lambda z: 0.8 / np.pi * np.exp(-z) * special.k1(2 * abs(z)) / abs(z),
        False,
    ),
    "normal": (
        {"type": "normal", "rate": 3, "mean": -0.4, "sd": 0.6},
        lambda u: 3 * np.expm1(-0.4j * u - 0.18 * u**2),
        lambda z: 3 * stats.norm.pdf(z, -0.4, 0.6),
        True,
    ),
    "double-exponential": (
        {"type": "double-exponential", "rate": 3, "p": 0.3, "eta": sides(4, 2)},
        lambda u: 3 * (0.3 * 4 / (4 - 1j * u) + 0.7 * 2 / (2 + 1j * u) - 1),
        lambda z: 3.6 * np.exp(-4 * z) if z > 0 else 4.2 * np.exp(2 * z),
        True,
    ),
    "points": (ATOMS, atoms, lambda z: 0, True),
    "sum": (
        [VARIANCE_GAMMA, ATOMS],
        lambda u: variance_gamma(u) + atoms(u),
        variance_gamma_density,
        True,
    ),
}


def assert_characteristic_function(x, exponent):
    for u in FREQUENCIES:
        exact = np.exp(exponent(u))
        assert_mean(np.cos(u * x), exact.real)
        assert_mean(np.sin(u * x), exact.imag)


@pytest.mark.parametrize(
    ("name", "compensate"),
    [
        (name, compensate)
        for name, (*_, has_finite_sum) in FAMILIES.items()
        for compensate in ("all", "small", "none")
        if has_finite_sum or compensate != "none"
    ],
)
def test_the_law_under_each_compensation(name, compensate):
    measure, exponent, density, _ = FAMILIES[name]
    mean = (exponent(1e-5) - exponent(-1e-5)).imag / 2e-5
    large = quad(lambda r: r * (density(r) - density(-r)), 1, 60)[0] + 0.6 * (
        name in ("points", "sum")
    )
    taken_off = {"all": mean, "small": mean - large, "none": 0}[compensate]
    methods = {"AR": AR | {"eps": 0.02}, "DC": {"cutting": "dynamic", "eps": 0.2, "h": 1e-8}}
    sde = {"compensate": compensate, "T": HORIZON}
    tested = study(sde=sde, measure=measure, methods=methods, benchmark=1, coarse=[], paths=20_000)
    for x in solve(tested).terminal:
        assert_characteristic_function(x, lambda u: HORIZON * (exponent(u) - 1j * u * taken_off))


@pytest.mark.parametrize(
    ("jump", "compensate"),
    [
        ("z", "all"),
        ("z", "small"),
        ("z", "none"),
        pytest.param("z + 0 * sin(x * z)", "all", marks=pytest.mark.slow),
        ("z + 0 * sin(x * z)", "small"),
        ("z + 0 * sin(x * z)", "none"),
    ],
)
def test_cumulants_with_the_cutoff_on_each_side_of_an_atom_and_inside_it(compensate, jump):
    """A gamma process, an atom at 0.3 and one at 1.5. The Gaussian term has two cumulants."""
    gamma = {"type": "tempered-stable", "alpha": 0, "c": sides(2, 0), "lambda": 6}
    measure = [gamma, {"type": "points", "sizes": [0.3, 1.5], "rates": [4, 0.2]}]
    methods = {str(eps): AR | {"eps": eps} for eps in (0.2, 0.3, 2)}
    methods["DC"] = {"cutting": "dynamic", "eps": 0.1, "h": 2.0**-10}  # its level is 2 t^-0.1
    sde = {"compensate": compensate, "jump": jump}
    tested = study(sde=sde, measure=measure, methods=methods, benchmark=0, coarse=[], paths=60_000)

    def of_gamma(order, eps):
        return quad(lambda z: 2 * z ** (order - 1) * np.exp(-6 * z), eps, 9)[0]

    def of_large(order, name):
        if name == "DC":
            share = 2 / 0.9 - 0.2 - of_gamma(0, 0.3)  # the level passes the atom only for t < 1e-3
            return of_gamma(order, 0.3) + share * 0.3**order + 0.2 * 1.5**order
        eps = float(name)
        return of_gamma(order, eps) + 4 * 0.3**order * (eps < 0.3) + 0.2 * 1.5**order * (eps < 1.5)

    mean = {"all": 0, "small": 0.3 + of_gamma(1, 1), "none": 1.5 + 1 / 3}[compensate]
    variance = 2 / 36 + 0.36 + 0.45
    for name, x in zip(methods, solve(tested).terminal - mean, strict=True):
        assert_mean(x, 0)
        assert_mean(x**2, variance)
        assert_mean(x**3, of_large(3, name))
        assert_mean(x**4 - 6 * variance * x**2 + 3 * variance**2, of_large(4, name))


@pytest.mark.parametrize(("alpha", "compensate"), [(0.5, "none"), (0.5, "small"), (1.5, "small")])
def test_one_sided_stable_noise(alpha, compensate):
    measure = {"type": "stable", "alpha": alpha, "c": sides(0.1, 0)}
    methods = {"AR": AR | {"eps": 0.02}, "DC": {"cutting": "dynamic", "eps": 0.2, "h": 1e-8}}
    sde = {"compensate": compensate}
    tested = study(sde=sde, measure=measure, methods=methods, benchmark=1, coarse=[], paths=20_000)
    drift = 0.1 / (alpha - 1) * (compensate == "small")
    for x in solve(tested).terminal:
        assert_characteristic_function(
            x, lambda u: 0.1 * special.gamma(-alpha) * (-1j * u) ** alpha + 1j * u * drift
        )


@pytest.mark.slow
def test_the_typed_nig_is_the_named_one():
    typed = "0.8 / pi * exp(-z) * besselk(1, 2 * abs(z)) / abs(z)"
    first, second = (
        solve(study(measure=measure)).errors
        for measure in (FAMILIES["nig"][0], {"type": "density", "density": typed})
    )
    np.testing.assert_allclose(first, second, rtol=1e-7)


@pytest.mark.parametrize(
    "kind", [{"type": "truncated-stable"}, {"type": "tempered-stable", "lambda": 2}]
)
def test_results_are_continuous_at_alpha_one(kind):
    lower, middle, upper = (
        solve(study(measure=kind | {"alpha": alpha, "c": sides(1, 0.3)})).errors
        for alpha in (1 - 1e-12, 1, 1 + 1e-12)
    )
    assert np.isfinite(middle).all()
    np.testing.assert_allclose([lower, upper], [middle, middle], rtol=0, atol=1e-8)


@pytest.mark.parametrize("alpha", [0, 0.05, 0.5, 1 - 1e-12, 1, 1.5, 1.95])
def test_tempered_stable_against_incomplete_gamma_functions(alpha):
    side = measure_of({"type": "tempered-stable", "alpha": alpha, "c": 2, "lambda": 3}).plus

    def moment(order, low, high):
        with mpmath.workdps(40):
            power = order - mpmath.mpf(alpha)
            return float(2 * 3**-power * mpmath.gammainc(power, 3 * low, 3 * high))

    radii = np.append(RADII, 9.0)
    tails = np.array([moment(0, r, mpmath.inf) for r in radii])
    np.testing.assert_allclose(side.tail(radii), tails, rtol=1e-10)
    np.testing.assert_allclose(side.radius(tails), radii, rtol=1e-9)
    np.testing.assert_allclose(
        side.mean_above(radii), [moment(1, r, mpmath.inf) for r in radii], rtol=1e-10
    )
    np.testing.assert_allclose(
        side.variance_below(radii), [moment(2, 0, r) for r in radii], rtol=1e-10
    )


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
