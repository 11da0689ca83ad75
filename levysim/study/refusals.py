"""Equations that cannot be simulated, each refused with its reason."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from levysim.errors import SettingError
from levysim.model.integrals import DivergentError
from levysim.model.moments import has_tail_moment
from levysim.model.table import NotFiniteError
from levysim.study.settings import Settings

_JUMP = ("sde", "jump")


def refuse_what_cannot_start(study: Settings) -> None:
    sde = study.sde
    coefficients = {"drift": sde.drift, "diffusion": sde.diffusion, "jump": sde.state_factor}
    for key, coefficient in coefficients.items():
        if not np.isfinite(coefficient.on_grid(t=0.0, x=sde.x0)):
            raise SettingError(
                ("sde", key),
                f"it is undefined or infinite at t = 0, x = {sde.x0:g}, where the first step "
                "starts. Change it or sde.x0",
            )
    if not has_tail_moment(sde, study.measure, 1, at_x0=not sde.factors):
        raise SettingError(
            _JUMP,
            "the compensated integral diverges: the integral of |c| against the measure over "
            "|z| > 1 is infinite. Make the measure decay faster, or the coefficient grow slower",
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
            f"it grows like t^(-{study.sde.singularity:g}) at t = 0, and the small-jump variance "
            "or the compensator diverges there. Keep the power below 1/2",
        ) from None
    except NotFiniteError as error:
        raise _undefined(f"t = {error.point:.3g}") from None


def _undefined(place: str) -> SettingError:
    return SettingError(
        _JUMP, f"it is undefined or infinite near {place}. Change it, or the range it covers"
    )
