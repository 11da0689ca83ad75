"""Jump rates that thinning cannot reach, so that paths jump too seldom.

Thinning draws candidate jumps at a dominating rate, and accepts a share of them. That rate is the
*cap* of an `intensity`, or the measure's mass if the coefficient has a condition as z < rate(t, x).
"""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from levysim.diagnostics.variational import VariationalEquation
from levysim.execution.caps import caps_are_passed
from levysim.execution.chunks import Samples
from levysim.expressions.operators import COMPARISONS
from levysim.messages import Code, Diagnostic
from levysim.plan.settings import Settings
from levysim.sde.equation import Sde
from levysim.sde.jump_coefficient import JumpCoefficient

_FAR_SIZE = 1e100  # of a jump: it stands for infinity, and still has a finite square


def intensity_key(sde: Sde, driver: int) -> str:
    """Return the config key of a driver's intensity."""
    return ".".join((*sde.jump_terms[driver].key, "intensity"))


def passed_caps(study: Settings, samples: Samples) -> Iterator[Diagnostic]:
    """Yield, for each intensity, the finest grid on which some path has passed its cap.

    The benchmark sets the caps, so a coarse grid may pass one without raising it.
    """
    passed = caps_are_passed(samples.highest_shares)
    for index, (driver, intensity) in enumerate(study.sde.intensities.items()):
        counts = passed[:, :, index].any(axis=0).sum(axis=-1)  # by grid
        if not counts.any():
            continue
        grid = int(counts.nonzero()[0][0])
        consequence = Code.CAP_ON_COARSE_GRIDS if grid else Code.CAP_AT_ITS_LIMIT
        yield Diagnostic.of(
            Code.CAP_PASSED,
            key=intensity_key(study.sde, driver),
            cap=intensity.cap,
            count=counts[grid],
            total=study.paths,
            k=study.ks[grid],
        ).followed_by(Diagnostic(consequence))


def saturated_conditions(variational: VariationalEquation) -> Iterator[Diagnostic]:
    """Yield one for each coefficient whose z < rate(t, x) needs sizes beyond the measure's end."""
    for jump in variational.plan.study.sde.jump_coefficients:
        yield from islice(_saturations(variational, jump), 1)


def _saturations(variational: VariationalEquation, jump: JumpCoefficient) -> Iterator[Diagnostic]:
    """Yield the conditions that have one value at the measure's end, and the other beyond it."""
    sde, recorded = variational.plan.study.sde, variational.benchmark.recorded
    conditions = [
        part
        for part in jump.expression.parts()
        if part.head in COMPARISONS and "z" in part.variables and len(part.variables) > 1
    ]
    t = recorded.times[:, None]
    states = variational.benchmark.point(recorded.states)
    for condition, (sign, side) in product(conditions, jump.measure):
        if side.high == np.inf:
            continue
        at_the_end = condition.on_grid(t=t, z=sign * side.high, **states)
        beyond = condition.on_grid(t=t, z=sign * _FAR_SIZE, **states)
        changes_beyond = np.abs(at_the_end - beyond) == 1  # false where either is undefined
        if changes_beyond.any():
            node, path = np.argwhere(changes_beyond)[0]
            values = dict(zip(sde.variables, recorded.states[:, node, path], strict=True))
            driver = sde.jump_terms[jump.driver].name
            yield Diagnostic.of(
                Code.SATURATED_THINNING,
                point=f"t = {sde.t0 + t[node, 0]:.3g}, {sde.named(values, condition, '.3g')}",
                key=".".join(sde.key_of(jump)),
                z=sign * side.high,
                support=f"drivers.{driver}.support" if driver else "measure.support",
            )
