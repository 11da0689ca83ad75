"""What a method needs in order to step through its drivers' jumps: clocks and quadratures.

Each coefficient that a step must integrate becomes a `Response`. Those of one driver that have the
same shape g(t) k(z) share a Gaussian term, and if they compensate the same jumps, a clock C too.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from levysim.engines.parts import Response, Rule, SmallJumps
from levysim.model.controls import JumpShapes
from levysim.model.cutting import Cutting
from levysim.model.expressions.tree import ONE, Z
from levysim.model.integrals.clocks import ClockMaker
from levysim.model.integrals.driver import PAST_THE_REACH, ShapeProcess, shape_process
from levysim.model.integrals.quadrature import Quadrature
from levysim.model.jump_coefficient import JumpCoefficient, Shape
from levysim.model.measures import Measure
from levysim.model.sde import Sde
from levysim.noise.streams import FIRST_NORMALS, Purpose, Stream
from levysim.study import jump_shapes, refusals


class Driving:
    """For a method whose largest cutoffs are those of `coarsest`."""

    def __init__(self, sde: Sde, coarsest: Cutting) -> None:
        self._sde = sde
        # By driver, shape and largest compensated jump: the process, and the column of its clock C.
        self._processes: dict[tuple[int, Shape, float], tuple[ShapeProcess, int]] = {}
        self.clock_maker = ClockMaker(sde.horizon)
        self.has_small_jumps = False

        # By driver.
        self.leaders: list[ShapeProcess] = []
        self.leading_compensators: list[int] = []
        self.small_jumps: list[SmallJumps] = []
        self.jump_shapes: dict[int, JumpShapes] = {}

        self.responses: list[Response] = []
        self.process_of: dict[Response, ShapeProcess] = {}  # whose increments it multiplies
        self.rules: list[Rule] = []
        self.processes_of_rules: list[ShapeProcess] = []
        for driver, term in enumerate(sde.jump_terms):
            self._add_driver(driver, term.measure, coarsest)

    def add_jump_shapes(self) -> None:
        """The clocks that control variates need."""
        for driver in range(len(self._sde.jump_terms)):
            if shapes := jump_shapes.of(self._sde, driver):
                linear, curved = map(self.clock_maker.add_compensator, shapes.processes)
                functions = shapes.linear, shapes.curved
                self.jump_shapes[driver] = JumpShapes(functions, (linear, curved))

    def _add_driver(self, driver: int, measure: Measure, coarsest: Cutting) -> None:
        sde = self._sde
        at_the_end = np.array([sde.horizon])
        reach = max((coarsest.cutoff(side, at_the_end)[0] for _, side in measure), default=0.0)
        has_small_jumps = any(reach >= side.span[0] for _, side in measure)
        self.has_small_jumps |= has_small_jumps

        def is_integrated(jump: JumpCoefficient) -> bool:
            is_compensated = any(measure) and jump.compensated_up_to > 0
            return jump.driver == driver and (has_small_jumps or is_compensated)

        shapes = sde.shapes[driver]
        integrated = list(filter(is_integrated, sde.jump_coefficients))
        integrated.sort(key=lambda jump: shapes.index(jump.shape))

        if integrated:
            first = integrated[0]
            with refusals.integrating_over_sizes(sde, first):
                variance = self._add_leader(driver, first.shape, reach, _limit(first, reach))
        else:  # no step reads these clocks, but every driver has them
            limit = PAST_THE_REACH * reach if has_small_jumps else 0.0
            variance = self._add_leader(driver, Shape(ONE, Z), reach, limit)

        by_shape: dict[Shape, ShapeProcess] = {}
        for jump in integrated:
            # Without small jumps there is no Gaussian term, and so no shape of one.
            shape = shapes.index(jump.shape) if has_small_jumps else 0
            with refusals.integrating_over_sizes(sde, jump):
                by_shape.setdefault(jump.shape, self._add_response(jump, shape, reach))

        small_jumps = SmallJumps(variance)
        if has_small_jumps and len(by_shape) > 1:
            covariances = self._covariances(list(by_shape.values()))
            small_jumps = SmallJumps(variance, covariances, further_noises(sde)[driver])
        self.small_jumps.append(small_jumps)

    def _add_leader(self, driver: int, shape: Shape, reach: float, limit: float) -> int:
        """Returns the column of its variance. That of its compensator is the next."""
        leader = self._new_process(self._sde.jump_terms[driver].measure, shape, reach, limit)
        variance = self.clock_maker.add_variance(leader)
        compensator = self.clock_maker.add_compensator(leader)
        self._processes[driver, shape, limit] = leader, compensator
        self.leaders.append(leader)
        self.leading_compensators.append(compensator)
        return variance

    def _new_process(
        self, measure: Measure, shape: Shape, reach: float, limit: float
    ) -> ShapeProcess:
        return shape_process(measure, shape.g, shape.k, self._sde.horizon, reach, limit)

    def _add_response(self, jump: JumpCoefficient, shape: int, reach: float) -> ShapeProcess:
        """Returns the process whose increments it multiplies."""
        limit = _limit(jump, reach)
        key = jump.driver, jump.shape, limit
        if key not in self._processes:
            process = self._new_process(jump.measure, jump.shape, reach, limit)
            self._processes[key] = process, self.clock_maker.add_compensator(process)
        process, compensator = self._processes[key]

        rule = None
        if jump.needs_quadrature:
            refusals.refuse_quadrature_in_several_states(self._sde, jump)
            rule = len(self.rules)
            quadrature = Quadrature(jump.in_one_state, jump.measure, reach)
            self.rules.append(Rule(quadrature, jump.integrated_state))
            self.processes_of_rules.append(process)
        response = Response(jump.state, jump.driver, jump.outer_factor, shape, compensator, rule)
        self.responses.append(response)
        self.process_of[response] = process
        return process

    def _covariances(self, processes: list[ShapeProcess]) -> tuple[tuple[int, ...], ...]:
        """The columns of their lower triangle."""
        return tuple(
            tuple(
                self.clock_maker.add_covariance(process, earlier) for earlier in processes[: i + 1]
            )
            for i, process in enumerate(processes)
        )


def _limit(jump: JumpCoefficient, reach: float) -> float:
    """The largest jump that its clock C compensates.

    A quadrature gives the compensator itself. Transport then needs only that of the small jumps.
    """
    return PAST_THE_REACH * reach if jump.needs_quadrature else jump.compensated_up_to


def further_noises(sde: Sde) -> list[tuple[Stream, ...]]:
    """By driver, a stream for each shape but the leading one."""
    numbers = count()
    return [
        tuple(Stream(Purpose.SHAPES, next(numbers)) for _ in shapes[1:]) for shapes in sde.shapes
    ]


def more_normals(sde: Sde) -> tuple[Stream, ...]:
    """Those that each jump draws besides the first three.

    They depend on the equation alone, so that methods with one benchmark cutting have one
    benchmark.
    """

    def streams() -> Iterator[Stream]:
        for motion in range(len(sde.brownian_terms)):
            yield Stream(Purpose.BROWNIAN, motion)
        for driver, of_shapes in enumerate(further_noises(sde)):
            yield Stream(Purpose.SMALL_JUMPS, driver)
            yield Stream(Purpose.FRESH, driver)
            yield from of_shapes

    return tuple(stream for stream in streams() if stream not in FIRST_NORMALS)
