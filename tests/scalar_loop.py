"""Algorithms 1 to 3 for one path, in plain Python, as an independent check of both engines.

It shares only the seeds with the package: words come from NumPy's SFC64, integrals from `quad`,
and each grid's whole path is stored. The measure is a truncated stable one.
"""

import bisect
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import quad

from levysim.scheme.streams import LARGE_JUMPS, Purpose, Stream, seeds


def numpy_generator(state):
    generator = np.random.SFC64()
    generator.state = generator.state | {"state": {"state": np.array(state)}}
    return generator


def uniforms(seed, stream, path):
    generator = numpy_generator(seeds(seed, stream, range(path, path + 1))[:, 0])
    while True:
        yield ((int(generator.random_raw()) >> 12) + 0.5) / 2**52


def normals(source):
    while True:
        radius, angle = math.sqrt(-2 * math.log(next(source))), 2 * math.pi * next(source)
        yield radius * math.cos(angle)
        yield radius * math.sin(angle)


def integral(function, low, high):
    return quad(function, low, high, epsabs=1e-14, epsrel=1e-12, limit=200)[0]


@dataclass
class Side:
    sign: int
    alpha: float
    c: float = 1.0
    top: float = 1.0

    def tail(self, r):
        return self.c * (r**-self.alpha - self.top**-self.alpha) / self.alpha

    def radius(self, mass):
        return (self.alpha * mass / self.c + self.top**-self.alpha) ** (-1 / self.alpha)

    def small_variance(self, r):
        return self.c * r ** (2 - self.alpha) / (2 - self.alpha)

    def large_mean(self, r):
        return (
            self.sign
            * self.c
            * (self.top ** (1 - self.alpha) - r ** (1 - self.alpha))
            / (1 - self.alpha)
        )


@dataclass
class Problem:
    """c = g(t) f(x) z. `scale(k, side)` and `decay` give grid k's rate, scale * t^(-decay)."""

    drift: object
    diffusion: object
    g: object
    f: object
    x0: float
    horizon: float
    sides: list
    scale: object
    decay: float
    treatment: str  # sum, published, omit or independent

    def rate(self, k, side, t):
        return self.scale(k, side) * t**-self.decay

    def variance_rate(self, k, t):
        radii = [(s, s.radius(self.rate(k, s, t))) for s in self.sides]
        return self.g(t) ** 2 * sum(side.small_variance(r) for side, r in radii)

    def mean_rate(self, k, t):
        return self.g(t) * sum(s.large_mean(s.radius(self.rate(k, s, t))) for s in self.sides)

    def jumps(self, k, source):
        """Tuples of time, size, side, tail mass and three normals."""
        scales = [self.scale(k, side) for side in self.sides]
        share, arrival, eps = scales[0] / sum(scales), 0.0, self.decay
        while True:
            arrival -= math.log(next(source))
            t = (arrival * (1 - eps) / sum(scales)) ** (1 / (1 - eps))
            if t > self.horizon:
                return
            u = next(source)
            side, v = (
                (self.sides[0], u / share) if u < share else (self.sides[1], (1 - u) / (1 - share))
            )
            if self.treatment == "published" and eps:
                u = 1 - v  # the paper's inverse of F, as a multiple of the rate
                v = (u / eps) ** (eps / (eps - 1)) if u <= eps else (1 - u) / (1 - eps)
            mass, drawn = v * self.rate(k, side, t), normals(source)
            yield t, side.sign * side.radius(mass), side, mass, [next(drawn) for _ in range(4)][:3]

    def gaussian(self, k, s, t, normal):
        if self.treatment != "published":
            return math.sqrt(integral(lambda u: self.variance_rate(k, u), s, t)) * normal
        rate = 0.0 if self.decay and s == 0 else self.variance_rate(k, s)
        return math.sqrt((t - s) * rate) * normal

    def solve(self, ks, seed, path):
        """The sup errors, the benchmark's X(T), and the most jumps in one benchmark step."""
        finest, n = ks[0], 2 ** ks[0]
        streams = [normals(uniforms(seed, Stream(Purpose(i)), path)) for i in range(3)]
        drawn = {self.horizon * (j / n): [next(s) for s in streams] for j in range(1, n + 1)}
        jumps = list(self.jumps(finest, uniforms(seed, LARGE_JUMPS, path)))
        drawn |= {jump[0]: jump[4] for jump in jumps}
        nodes = [0.0, *sorted(drawn)]
        w, b = {0.0: 0.0}, {0.0: 0.0}
        for s, t in pairwise(nodes):
            w[t] = w[s] + self.gaussian(finest, s, t, drawn[t][0])
            b[t] = b[s] + math.sqrt(t - s) * drawn[t][1]

        def small_noise(k, s, t):
            if k == finest or self.treatment == "sum":
                return w[t] - w[s]
            if self.treatment == "published":
                return self.gaussian(k, s, t, drawn[t][0])
            if self.treatment == "omit":
                return 0.0
            extra = integral(
                lambda u: self.variance_rate(k, u) - self.variance_rate(finest, u), s, t
            )
            return w[t] - w[s] + math.sqrt(extra) * drawn[t][2]

        def euler(k):
            sizes = {
                t: z
                for t, z, side, mass, _ in jumps
                if self.treatment == "published" or mass < self.rate(k, side, t)
            }
            times = sorted({self.horizon * (j / 2**k) for j in range(2**k + 1)} | set(sizes))
            xs = [self.x0]
            for s, t in pairwise(times):
                x = xs[-1]
                noise = small_noise(k, s, t) - integral(lambda u: self.mean_rate(k, u), s, t)
                noise += self.g(t) * sizes.get(t, 0.0)
                continuous = self.drift(s, x) * (t - s) + self.diffusion(s, x) * (b[t] - b[s])
                xs.append(x + continuous + self.f(x) * noise)
            return [xs[bisect.bisect_right(times, t) - 1] for t in nodes]

        benchmark, *coarse = map(euler, ks)
        errors = [max(abs(x - y) for x, y in zip(benchmark, xs, strict=True)) for xs in coarse]
        steps = [math.ceil(jump[0] / self.horizon * n) for jump in jumps]
        return errors, benchmark[-1], max(map(steps.count, steps), default=0)


@dataclass
class System:
    """Three states, two correlated Brownian motions, and the drivers J and K.

    J acts in the two shapes z and t z², and K in z alone. `SYSTEM` is the same as a config.
    """

    drivers: list  # J's sides, and K's
    scale: object
    decay: float
    treatment: str  # sum, omit or independent
    horizon = 0.8
    correlation = -0.6

    @staticmethod
    def seen(x):
        return [x[0], min(max(x[1], 0.0), 0.6), x[2]]

    def drift(self, t, x):
        a, b, c = self.seen(x)
        return np.array([c - a * b, 0.2 - b, t - a])

    def diffusion(self, x):
        """By state and named motion."""
        a, b, _ = self.seen(x)
        return np.array([[math.sqrt(b), 0.0], [0.0, 0.9], [0.2, 0.1 * a]])

    def factors(self, x):
        """By state, those of J's two shapes and of K's one."""
        a, b, c = self.seen(x)
        return np.array([[math.cos(c), 0.0, b], [0.0, 0.5, 0.0], [math.sin(a), 0.0, -1.0]])

    def observed(self, x):
        a, b, c = self.seen(x)
        return a * b + c

    def moment(self, k, driver, power, s, t, weight=lambda u: 1.0, large=False):
        """∫∫ weight(u) z^power over the small jumps from s to t, or over the large ones."""

        def rate(u):
            total = 0.0
            for side in self.drivers[driver]:
                cutoff = side.radius(self.scale(k, side) * u**-self.decay)
                q = power - side.alpha
                of_radii = side.top**q - cutoff**q if large else cutoff**q
                total += side.sign**power * side.c * of_radii / q
            return weight(u) * total

        return integral(rate, s, t)

    def jumps(self, k, source):
        """Tuples of time, size, driver, side, tail mass, and the normals by stream."""
        sides = [(driver, side) for driver, pair in enumerate(self.drivers) for side in pair]
        edges = np.cumsum([0.0, *(self.scale(k, side) for _, side in sides)])
        arrival = 0.0
        while True:
            arrival -= math.log(next(source))
            t = (arrival * (1 - self.decay) / edges[-1]) ** (1 / (1 - self.decay))
            if t > self.horizon:
                return
            height = next(source) * edges[-1]
            index = bisect.bisect_right(edges, height) - 1
            driver, side = sides[index]
            inside = height - edges[index] if side.sign > 0 else edges[index + 1] - height
            mass = inside * t**-self.decay
            drawn = normals(source)
            named = {stream: next(drawn) for stream in AT_A_JUMP}
            yield t, side.sign * side.radius(mass), driver, side, mass, named

    def solve(self, ks, seed, path):
        """The sup errors, and the benchmark's states at T."""
        finest, n = ks[0], 2 ** ks[0]
        streams = {stream: normals(uniforms(seed, stream, path)) for stream in AT_A_JUMP if stream}
        drawn = {
            self.horizon * (j / n): {stream: next(source) for stream, source in streams.items()}
            for j in range(1, n + 1)
        }
        jumps = list(self.jumps(finest, uniforms(seed, LARGE_JUMPS, path)))
        drawn |= {jump[0]: jump[-1] for jump in jumps}
        nodes = [0.0, *sorted(drawn)]
        paths = {stream: {0.0: 0.0} for stream in (W_J, W_K, B_1, B_2, B_SHAPE)}
        for s, t in pairwise(nodes):
            for stream, values in paths.items():
                is_a_driver = stream in (W_J, W_K)
                variance = self.moment(finest, stream.number, 2, s, t) if is_a_driver else t - s
                values[t] = values[s] + math.sqrt(variance) * drawn[t][stream]

        def rise(stream, s, t):
            return paths[stream][t] - paths[stream][s]

        def gaussian_terms(k, s, t):
            if k != finest and self.treatment == "omit":
                return np.zeros(3)
            leading = [rise(W_J, s, t), rise(W_K, s, t)]
            for driver in range(2):
                if k != finest and self.treatment == "independent":
                    extra = self.moment(k, driver, 2, s, t) - self.moment(finest, driver, 2, s, t)
                    leading[driver] += math.sqrt(extra) * drawn[t][Stream(Purpose.FRESH, driver)]
            # The regression of the second shape on the first, and its residual.
            covariance = self.moment(k, 0, 3, s, t, lambda u: u)
            slope = covariance / self.moment(k, 0, 2, s, t)
            residual = self.moment(k, 0, 4, s, t, lambda u: u * u) - slope * covariance
            second = slope * leading[0] + math.sqrt(residual / (t - s)) * rise(B_SHAPE, s, t)
            return np.array([leading[0], second, leading[1]])

        def euler(k):
            kept = {
                t: (z, driver)
                for t, z, driver, side, mass, _ in jumps
                if mass < self.scale(k, side) * t**-self.decay
            }
            times = sorted({self.horizon * (j / 2**k) for j in range(2**k + 1)} | set(kept))
            xs = [np.array([0.4, 0.3, -0.2])]
            for s, t in pairwise(times):
                compensators = [
                    self.moment(k, 0, 1, s, t, large=True),
                    self.moment(k, 0, 2, s, t, lambda u: u, large=True),
                    self.moment(k, 1, 1, s, t, large=True),
                ]
                z, driver = kept.get(t, (0.0, 0))
                jump = [0.0, 0.0, z] if driver else [z, t * z * z, 0.0]
                shapes = gaussian_terms(k, s, t) - compensators + jump
                first, second = rise(B_1, s, t), rise(B_2, s, t)
                rho = self.correlation
                motions = [first, rho * first + math.sqrt(1 - rho * rho) * second]
                x = xs[-1]
                moved = self.diffusion(x) @ motions + self.factors(x) @ shapes
                xs.append(x + self.drift(s, x) * (t - s) + moved)
            return [xs[bisect.bisect_right(times, t) - 1] for t in nodes]

        benchmark, *coarse = map(euler, ks)
        errors = [
            max(
                abs(self.observed(x) - self.observed(y)) for x, y in zip(benchmark, xs, strict=True)
            )
            for xs in coarse
        ]
        return errors, self.seen(benchmark[-1])


SYSTEM = {
    "states": {
        "a": {
            "x0": 0.4,
            "drift": "c - a * b",
            "diffusion": {"U": "sqrt(b)"},
            "jump": {"J": "cos(c) * z", "K": "b * z"},
        },
        "b": {
            "x0": 0.3,
            "drift": "0.2 - b",
            "diffusion": {"V": 0.9},
            "jump": {"J": "t * z^2 / 2"},
            "bounds": [0, 0.6],
        },
        "c": {
            "x0": -0.2,
            "drift": "t - a",
            "diffusion": {"U": 0.2, "V": "0.1 * a"},
            "jump": {"J": "sin(a) * z", "K": "-z"},
        },
    },
    "correlation": {"U V": System.correlation},
    "T": System.horizon,
    "observe": "a * b + c",
}
W_J, W_K = Stream(Purpose.SMALL_JUMPS, 0), Stream(Purpose.SMALL_JUMPS, 1)
B_1, B_2 = Stream(Purpose.BROWNIAN, 0), Stream(Purpose.BROWNIAN, 1)
B_SHAPE = Stream(Purpose.SHAPES, 0)
# The normals of a jump, in the order in which it draws them. The fourth is not used.
AT_A_JUMP = (W_J, B_1, Stream(Purpose.FRESH, 0), None, B_2, B_SHAPE, W_K, Stream(Purpose.FRESH, 1))
