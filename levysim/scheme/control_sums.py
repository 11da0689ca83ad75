"""One step's contribution to a path's control variates, which `control_variates` defines.

Controls advance from one regular node to the next. A step to a jump only adds to the noises that
are *pending* since the last regular node, so that jumps stay cheap.

A control takes the whole of such an interval, even if the path ends inside it. Only what is known
at its start may decide whether it counts, or the mean would not be 0.
"""

import numpy as np

from levysim.arrays import Lanes
from levysim.expressions.tree import States
from levysim.functionals.bookkeeping import OVER
from levysim.scheme.control_variates import JumpNoises, Noises, clipped
from levysim.scheme.couplings.increments import GaussianNoises
from levysim.scheme.specification import Jump, Step


def control_sums(
    step: Step, x: States, noises: GaussianNoises, has_jumped: Lanes
) -> dict[int, Lanes]:
    """Return the rows of the controls that a step from the states `x` changes."""
    return _Interval(step, x).changes(noises, has_jumped)


class _Interval:
    """The time from the last regular node to the end of this step."""

    def __init__(self, step: Step, x: States) -> None:
        self._scheme = step.scheme
        self._step = step
        self._x = x
        since = step.last_regular
        self._begins = step.start is since or step.start.time <= since.time
        self._rows = iter(step.scheme.rows.pending)  # they are handed out in the order of use
        self._pending: dict[int, Lanes] = {}

    def changes(self, gaussian: GaussianNoises, has_jumped: Lanes) -> dict[int, Lanes]:
        variances = gaussian.variances
        scheme, step = self._scheme, self._step
        grid = 0 if step.is_benchmark else 1
        states = {name: self._at_last_node(value) for name, value in self._x.items()}
        is_decided = self._at_last_node(self._is_decided()) if scheme.status else None
        accumulators = {}
        for control in scheme.controls:
            for _, functional in control.basis.sums:
                if functional not in accumulators:
                    value = step.rows[scheme.row_of(functional)]
                    accumulators[functional] = self._at_last_node(value)
        noises = Noises(
            gaussian={noise: self._summed(gaussian.increments[noise]) for noise in variances},
            variances={noise: self._variance(noise, each) for noise, each in variances.items()},
            jumps={
                driver: self._jumps(driver, states, has_jumped) for driver in scheme.jump_shapes
            },
        )
        if step.jump is not None:
            return self._pending

        increments = []
        for control in scheme.controls:
            sums = {name: accumulators[functional] for name, functional in control.basis.sums}
            increments += control.increments(grid, step.last_regular.time, states | sums, noises)
        if is_decided is not None:
            increments = [np.where(is_decided == 0, increment, 0.0) for increment in increments]
        by_row = zip(scheme.rows.controls, increments, strict=True)
        return {row: step.rows[row] + increment for row, increment in by_row}

    def _at_last_node(self, value: Lanes) -> Lanes:
        """Return what this value was at the last regular node."""
        row = next(self._rows)
        if self._begins is not True:
            value = np.where(self._begins, value, self._step.rows[row])
        self._pending[row] = value
        return value

    def _summed(self, value: Lanes) -> Lanes:
        """Return the sum of this value over all steps since the last regular node."""
        row = next(self._rows)
        if self._begins is not True:
            value = np.where(self._begins, 0.0, self._step.rows[row]) + value
        self._pending[row] = value
        return value

    def _variance(self, noise: int, of_this_step: Lanes) -> Lanes:
        step = self._step
        column = self._scheme.noises[noise].column
        if column is None:
            return step.end.time - step.last_regular.time
        if self._scheme.borrows_variance:
            return self._summed(of_this_step)
        return self._increment_of(column)

    def _increment_of(self, column: int) -> Lanes:
        return self._step.end.integrals[column] - self._step.last_regular.integrals[column]

    def _is_decided(self) -> Lanes:
        """Return 1 if the path has ended or its quantities are decided, and else 0."""
        scheme, step = self._scheme, self._step
        status = scheme.status
        assert status
        is_decided = step.rows[scheme.row_of(status)] == OVER
        if status.of.variables:
            inner = status.inner_by_variable.items()
            values = {name: step.rows[scheme.row_of(functional)] for name, functional in inner}
            is_decided = is_decided | (status.of(t=step.start.time, **self._x, **values) == 1)
        return np.where(is_decided, 1.0, 0.0)

    def _jumps(self, driver: int, states: States, has_jumped: Lanes) -> JumpNoises:
        shapes, columns = self._scheme.jump_shapes[driver]
        values: list[Lanes] = [0.0, 0.0]
        if (jump := self._step.jump) is not None:
            is_its_jump = self._is_of(driver, jump)
            values = [np.where(is_its_jump, shape(z=jump.size), 0.0) for shape in shapes]
        linear, curved = (
            self._compensated(driver, value, column, states, has_jumped)
            for value, column in zip(values, columns, strict=True)
        )
        if driver in self._scheme.sde.intensities:  # its jumps have other weights in `linear`
            return JumpNoises(linear, curved, crossed=0.0)
        return JumpNoises(linear, curved, linear * linear - self._summed(values[0] * values[0]))

    def _compensated(
        self, driver: int, value: Lanes, column: int, states: States, has_jumped: Lanes
    ) -> Lanes:
        """Return one shape's sum over the driver's jumps, less its compensator.

        Thinning accepts a jump with a probability taken at the jump's own time, which no
        compensator can know. So one part is the noise of that choice, and the other uses the
        probability at the node.
        """
        step = self._step
        noise = self._summed(value) - self._increment_of(column)
        intensity = self._scheme.sde.intensities.get(driver)
        if intensity is None:
            return noise
        thinning_noise: Lanes = 0.0
        if step.jump is not None:
            probability = clipped(intensity.share(t=step.end.time, **self._x), 0.0, 1.0)
            thinning_noise = value * (np.where(has_jumped, 1.0, 0.0) - probability)
        share = clipped(intensity.share(t=step.last_regular.time, **states), 0.0, 1.0)
        return self._summed(thinning_noise) + share * noise

    def _is_of(self, driver: int, jump: Jump) -> Lanes:
        is_a_jump = jump.size != 0  # a date has the size 0
        if len(self._scheme.small_jumps) == 1:
            return is_a_jump
        return is_a_jump & (jump.driver == float(driver))
