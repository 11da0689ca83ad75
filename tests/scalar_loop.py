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

from levysim.noise.streams import Stream, seeds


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
    """c = g(t) f(x) z. `scale(k, side)` and `decay` give grid k's level, scale * t^(-decay)."""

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

    def level(self, k, side, t):
        return self.scale(k, side) * t**-self.decay

    def variance_rate(self, k, t):
        radii = [(s, s.radius(self.level(k, s, t))) for s in self.sides]
        return self.g(t) ** 2 * sum(side.small_variance(r) for side, r in radii)

    def mean_rate(self, k, t):
        return self.g(t) * sum(s.large_mean(s.radius(self.level(k, s, t))) for s in self.sides)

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
                u = 1 - v  # the paper's inverse of F, as a multiple of the level
                v = (u / eps) ** (eps / (eps - 1)) if u <= eps else (1 - u) / (1 - eps)
            mass, drawn = v * self.level(k, side, t), normals(source)
            yield t, side.sign * side.radius(mass), side, mass, [next(drawn) for _ in range(4)][:3]

    def gaussian(self, k, s, t, normal):
        if self.treatment != "published":
            return math.sqrt(integral(lambda u: self.variance_rate(k, u), s, t)) * normal
        rate = 0.0 if self.decay and s == 0 else self.variance_rate(k, s)
        return math.sqrt((t - s) * rate) * normal

    def solve(self, ks, seed, path):
        """The sup errors, the benchmark's X(T), and the most jumps in one benchmark step."""
        finest, n = ks[0], 2 ** ks[0]
        streams = [normals(uniforms(seed, Stream(i), path)) for i in range(3)]
        drawn = {self.horizon * (j / n): [next(s) for s in streams] for j in range(1, n + 1)}
        jumps = list(self.jumps(finest, uniforms(seed, Stream.LARGE_JUMPS, path)))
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
                if self.treatment == "published" or mass < self.level(k, side, t)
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
        errors = [max(abs(x - y) for x, y in zip(benchmark, own, strict=True)) for own in coarse]
        steps = [math.ceil(jump[0] / self.horizon * n) for jump in jumps]
        return errors, benchmark[-1], max(map(steps.count, steps), default=0)
