"""Equations that cannot be simulated, each refused with its reason."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from levysim.errors import SettingError
from levysim.model.integrability import has_finite_variation, has_tail_moment
from levysim.model.integrals.powers import DivergentError
from levysim.model.integrals.quadrature import MovingStepError
from levysim.model.integrals.table import NotFiniteError
from levysim.study.settings import Settings

_JUMP = ("sde", "jump")


def refuse_what_cannot_start(study: Settings) -> None:
    sde = study.sde
    coefficients = {"drift": sde.drift, "diffusion": sde.diffusion}
    if any(study.measure):
        coefficients["jump"] = sde.state_factor
    for key, coefficient in coefficients.items():
        undefined = sde.starts[~np.isfinite(coefficient.on_grid(t=0.0, x=sde.starts))]
        if len(undefined):
            raise SettingError(
                ("sde", key),
                f"it is undefined or infinite at t = {sde.t0:g}, x = {undefined[-1]:g}, where the "
                "first step starts. Change it or sde.x0",
            )
    _refuse_divergent_compensation(study)


def _refuse_divergent_compensation(study: Settings) -> None:
    sde, measure = study.sde, study.measure
    large_have_mean = has_tail_moment(sde, measure, 1, at_x0=not sde.factors)
    if sde.compensated_up_to == math.inf and not large_have_mean:
        choice = "small, or none" if has_finite_variation(sde, measure) else "small"
        raise SettingError(
            _JUMP,
            "the compensated integral diverges: the integral of |c| against the measure over "
            f"|z| > 1 is infinite. To leave those jumps uncompensated, write compensate: {choice}",
        )
    if not sde.compensated_up_to and not has_finite_variation(sde, measure):
        raise SettingError(
            ("sde", "compensate"),
            "the small jumps have no finite sum: the integral of |c| against the measure diverges "
            f"at z = 0. Write compensate: {'small, or all' if large_have_mean else 'small'}",
        )


@contextmanager
def integrating_over_sizes() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except DivergentError:
        raise SettingError(
            _JUMP,
            "the integral of its square against the measure diverges at z = 0. Where small jumps "
            "are infinitely many, the coefficient must vanish with z, as in x * z",
        ) from None
    except MovingStepError:
        raise SettingError(
            _JUMP,
            "it steps at a size z that depends on x or t, so its integrals cannot be computed. For "
            "a rate of jumps that depends on the state, write the jumps raw, as in "
            "{jump: z < x / 2, compensate: none}, with a finite measure and no `methods`, so that "
            "every jump is kept",
        ) from None
    except NotFiniteError as error:
        raise _undefined(f"|z| = {abs(error.point):.3g}") from None


@contextmanager
def integrating_over_time(study: Settings) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except DivergentError:
        raise SettingError(
            _JUMP,
            f"it grows like t^(-{study.sde.singularity:g}) at the start, and the small-jump "
            "variance or the compensator diverges there. Keep the power below 1/2",
        ) from None
    except NotFiniteError as error:
        raise _undefined(f"t = {study.sde.t0 + error.point:.3g}") from None


def _undefined(place: str) -> SettingError:
    return SettingError(
        _JUMP, f"it is undefined or infinite near {place}. Change it, or the range it covers"
    )
