"""One step's part in a path's control variates, which `model.controls` describes.

Controls advance from one regular node to the next. A step to a jump only adds to the noises that
are *pending* since the last regular node, so that jumps stay cheap.

A control takes the whole of such an interval, even if the path ends inside it. Only what is known
at its start may decide whether it counts, or the mean would not be 0.
"""

import numpy as np

from levysim.arrays import Lanes
from levysim.engines.given import Jump, Step
from levysim.engines.increments import Increments
from levysim.engines.scheme import Scheme
from levysim.model.bookkeeping import OVER
from levysim.model.controls import JumpNoises, Noises, clipped
from levysim.model.expressions.variables import States


class Controlling:
    """`first` are the states at the step's start."""

    def __init__(self, scheme: Scheme, is_benchmark: bool, given: Step, first: States) -> None:
        self._grid = 0 if is_benchmark else 1
        self._scheme = scheme
        self._given = given
        self._first = first
        since = given.last_regular
        self._begins = given.start is since or given.start.time <= since.time
        self._rows = iter(scheme.rows.pending)  # they are handed out in the order of use
        self._pending: dict[int, Lanes] = {}

    def changes(self, increments: Increments, has_jumped: Lanes) -> dict[int, Lanes]:
        """The rows that change."""
        variances = increments.variances
        scheme, given = self._scheme, self._given
        states = {name: self._kept(value) for name, value in self._first.items()}
        rests = self._kept(self._rests()) if scheme.status else None
        sums = dict.fromkeys(read for each in scheme.controls for _, read in each.basis.sums)
        tallies = {read: self._kept(given.rows[scheme.row_of(read)]) for read in sums}
        noises = Noises(
            gaussian={place: self._summed(increments.values[place]) for place in variances},
            variances={place: self._variance(place, each) for place, each in variances.items()},
            jumps={
                driver: self._jumps(driver, states, has_jumped) for driver in scheme.jump_shapes
            },
        )
        if given.jump is not None:
            return self._pending

        gains = []
        for control in scheme.controls:
            point = states | {name: tallies[read] for name, read in control.basis.sums}
            gains += control.increments(self._grid, given.last_regular.time, point, noises)
        if rests is not None:
            gains = [np.where(rests == 0, gain, 0.0) for gain in gains]
        by_row = zip(scheme.rows.controls, gains, strict=True)
        return {row: given.rows[row] + gain for row, gain in by_row}

    def _kept(self, value: Lanes) -> Lanes:
        """What this was at the last regular node."""
        row = next(self._rows)
        if self._begins is not True:
            value = np.where(self._begins, value, self._given.rows[row])
        self._pending[row] = value
        return value

    def _summed(self, value: Lanes) -> Lanes:
        """With those of all steps since the last regular node."""
        row = next(self._rows)
        if self._begins is not True:
            value = np.where(self._begins, 0.0, self._given.rows[row]) + value
        self._pending[row] = value
        return value

    def _variance(self, noise: int, of_this_step: Lanes) -> Lanes:
        given = self._given
        clock = self._scheme.noises[noise].clock
        if clock is None:
            return given.end.time - given.last_regular.time
        return self._summed(of_this_step) if self._scheme.borrows_variance else self._elapsed(clock)

    def _elapsed(self, column: int) -> Lanes:
        return self._given.end.clocks[column] - self._given.last_regular.clocks[column]

    def _rests(self) -> Lanes:
        """1 if nothing is left to hedge. That goes for a decided path too that still runs on."""
        scheme, given = self._scheme, self._given
        status = scheme.status
        assert status
        rests = given.rows[scheme.row_of(status)] == OVER
        if status.of.variables:
            inner = status.inner_by_variable.items()
            readings = {name: given.rows[scheme.row_of(reading)] for name, reading in inner}
            rests = rests | (status.of(t=given.start.time, **self._first, **readings) == 1)
        return np.where(rests, 1.0, 0.0)

    def _jumps(self, driver: int, states: States, has_jumped: Lanes) -> JumpNoises:
        shapes, columns = self._scheme.jump_shapes[driver]
        values: list[Lanes] = [0.0, 0.0]
        if (jump := self._given.jump) is not None:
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
        """One shape, summed over the driver's jumps, less its compensator.

        An intensity takes a jump with the share at the jump's own time, which no compensator can
        know. So one part is the luck of that choice, and the other has the share at the node.
        """
        given = self._given
        noise = self._summed(value) - self._elapsed(column)
        intensity = self._scheme.sde.intensities.get(driver)
        if intensity is None:
            return noise
        luck: Lanes = 0.0
        if given.jump is not None:
            chance = clipped(intensity.share(t=given.end.time, **self._first), 0.0, 1.0)
            luck = value * (np.where(has_jumped, 1.0, 0.0) - chance)
        share = clipped(intensity.share(t=given.last_regular.time, **states), 0.0, 1.0)
        return self._summed(luck) + share * noise

    def _is_of(self, driver: int, jump: Jump) -> Lanes:
        is_a_jump = jump.size != 0  # and no date
        if len(self._scheme.small_jumps) == 1:
            return is_a_jump
        return is_a_jump & (jump.driver == float(driver))
