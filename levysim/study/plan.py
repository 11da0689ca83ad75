"""From a study's settings to the schemes that engines run. Simulates nothing."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from levysim.arrays import Function
from levysim.engines.scheme import Grid, Scheme
from levysim.engines.solver import Solver
from levysim.errors import SettingError
from levysim.model.clocks import Clocks, Driver, averaged_over_past
from levysim.model.cutting import Cutting, DynamicCutting
from levysim.model.expression import ONE, Z
from levysim.model.integrals import DivergentError, integral_from_zero
from levysim.model.quadrature import Quadrature, Weights
from levysim.model.table import NotFiniteError
from levysim.noise import transport
from levysim.noise.coupling import Coupling
from levysim.noise.jumps import JumpLaw
from levysim.study.cutoffs import cuttings
from levysim.study.settings import Method, Settings

_JUMP = ("sde", "jump")
_SIZE_DIVERGENCE = (
    "the integral of its square against the measure diverges at z = 0. Where small jumps are "
    "infinitely many, the coefficient must vanish with z, as in x * z"
)


@dataclass(frozen=True, eq=False)
class MethodPlan:
    """One method, ready to run."""

    study: Settings
    method: Method
    scheme: Scheme
    driver: Driver

    def blocks(self) -> dict[int, transport.Blocks]:
        """The transport blocks of each coarse grid, if the method is coupled by transport."""
        benchmark, *coarse = self.scheme.grids
        return {
            i: transport.blocks(self.driver, grid.cutting, benchmark.cutting, grid.clocks, grid.k)
            for i, grid in enumerate(coarse, start=1)
            if self.scheme.coupling is Coupling.TRANSPORT
        }

    def expected_jumps(self, cutting: Cutting) -> float:
        measure, horizon = self.study.measure, self.study.sde.horizon
        if not self.scheme.jumps.averaged or all(math.isinf(side.mass) for _, side in measure):
            return cutting.expected_jumps(measure, horizon)
        rate = averaged_over_past(
            lambda t: sum((cutting.level(side)(t) for _, side in measure), 0 * t),
            cutting.eps,
            horizon,
        )
        return float(integral_from_zero(rate, horizon)(horizon))


class Plan:
    """Every method of a study, ready to run. Raises `SettingError` if the study cannot run."""

    def __init__(self, study: Settings) -> None:
        _refuse_undefined_start(study)
        _refuse_divergent_compensator(study)
        self.study = study
        self.methods = tuple(_plan(study, method) for method in study.methods)
        self._solvers: dict[str, Solver] = {}
        self._lock = threading.Lock()

    def solver(self, engine: str) -> Solver:
        """Compiled once, however many threads ask."""
        with self._lock:
            if engine not in self._solvers:
                blocks = {
                    (i, grid): own
                    for i, method in enumerate(self.methods)
                    for grid, own in method.blocks().items()
                }
                self._solvers[engine] = Solver([m.scheme for m in self.methods], blocks, engine)
            return self._solvers[engine]


@dataclass(frozen=True)
class Study(Settings):
    """Made by `levysim.load` or `levysim.build`, which plan it in order to check it."""

    @cached_property
    def plan(self) -> Plan:
        return Plan(self)

    def __getstate__(self) -> dict[str, Any]:
        """A plan holds closures and machine code, so a copy makes its own."""
        return {name: value for name, value in vars(self).items() if name != "plan"}


def _coupling(study: Settings, method: Method) -> Coupling:
    if method.omits_small_jumps:
        return Coupling.OMIT
    if study.published:
        return Coupling.PUBLISHED
    if not study.changes_with_n(method) or not any(study.measure):
        return Coupling.SUM
    if method.coupling == "independent" or not study.sde.factors:
        return Coupling.INDEPENDENT
    return Coupling.TRANSPORT


def _plan(study: Settings, method: Method) -> MethodPlan:
    sde, measure = study.sde, study.measure
    by_k = cuttings(study, method)
    finest, coarsest = by_k[study.benchmark], by_k[study.ks[-1]]
    coupling = _coupling(study, method)
    decay = finest.eps if study.published and isinstance(finest, DynamicCutting) else 0.0
    reach = max((coarsest.cutoff(s, np.array([sde.horizon]))[0] for _, s in measure), default=0.0)
    if study.published and sde.singularity and not decay:
        raise SettingError(
            ("protocol",),
            "published takes the small-jump variance at a step's left end, and this jump "
            "coefficient is infinite at t = 0. Use protocol: coupled",
        )

    with _explained("z", _SIZE_DIVERGENCE):
        quadrature = Quadrature(sde, measure, reach) if any(measure) and not sde.factors else None
        size = sde.size_factor if quadrature is None else Z if quadrature.order else ONE
        driver = Driver(measure, sde.time_factor, size, sde.horizon, reach, bool(quadrature))

    @cache
    def clocks(cutting: Cutting, above: Cutting | None) -> Clocks:
        if study.published:
            return driver.published_clocks(cutting, decay)
        return driver.clocks(cutting, above=above)

    @cache
    def weights(cutting: Cutting) -> Weights | None:
        return quadrature.weights(cutting, decay) if quadrature else None

    def grid(k: int, cutting: Cutting) -> Grid:
        is_coarse = k != study.benchmark
        above = finest if is_coarse and coupling is Coupling.INDEPENDENT else None
        plus, minus = (
            cutting.level(side).scale if side and cutting != finest else math.inf
            for side in (measure.plus, measure.minus)
        )
        return Grid(k, cutting, clocks(cutting, above), weights(cutting), (plus, minus))

    with _explained("t", _time_divergence(study)):
        grids = tuple(grid(k, cutting) for k, cutting in by_k.items())
    jumps = JumpLaw.of(measure, finest, sde.horizon, study.published)
    scheme = Scheme(sde, jumps, grids, study.published, coupling, quadrature, study.error == "sup")
    return MethodPlan(study, method, scheme, driver)


def _time_divergence(study: Settings) -> str:
    return (
        f"it grows like t^(-{study.sde.singularity:g}) at t = 0, and the small-jump variance or "
        "the compensator diverges there. Keep the power below 1/2"
    )


@contextmanager
def _explained(variable: str, divergence: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except DivergentError:
        raise SettingError(_JUMP, divergence) from None
    except NotFiniteError as error:
        place = f"|z| = {abs(error.point):.3g}" if variable == "z" else f"t = {error.point:.3g}"
        raise SettingError(
            _JUMP, f"it is undefined or infinite near {place}. Change it, or the range it covers"
        ) from None


def _refuse_undefined_start(study: Settings) -> None:
    sde = study.sde
    coefficients = {"drift": sde.drift, "diffusion": sde.diffusion, "jump": sde.state_factor}
    for key, coefficient in coefficients.items():
        if not np.isfinite(coefficient.on_grid(t=0.0, x=sde.x0)):
            raise SettingError(
                ("sde", key),
                f"it is undefined or infinite at t = 0, x = {sde.x0:g}, where the first step "
                "starts. Change it or sde.x0",
            )


def has_moment(study: Settings, p: float, *, at_x0: bool = False) -> bool:
    """Whether ∫ |c|^p dν over the large jumps is finite, at the probe states or at x0 alone."""
    sde = study.sde
    states = sde.probe_states[: 1 if at_x0 else None, None]

    def jump(sign: float) -> Function:
        return lambda r: sde.jump.on_grid(t=sde.probe_times[1], x=states, z=sign * r)

    return all(side.has_tail_moment(jump(sign), p) for sign, side in study.measure)


def _refuse_divergent_compensator(study: Settings) -> None:
    if not has_moment(study, 1, at_x0=not study.sde.factors):
        raise SettingError(
            _JUMP,
            "the compensated integral diverges: the integral of |c| against the measure over "
            "|z| > 1 is infinite. Make the measure decay faster, or the coefficient grow slower",
        )
