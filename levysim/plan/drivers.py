"""What a method's steps need for the drivers: time integrals, quadrature rules and random streams.

Each jump coefficient that a step must integrate becomes a `SmallJumpTerm`. The terms of one
driver that have the same shape g(t) k(z) share a Gaussian noise, and if they compensate the same
jumps, an integral C too. A driver's *leading* shape is its largest near z = 0.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import count

from levysim.arrays import Floats
from levysim.expressions.tree import ONE, ZERO, Expression, Z, states_in
from levysim.functionals.bridged import bridged_coordinates
from levysim.functionals.functional import Functional
from levysim.measures.measure import Measure
from levysim.plan import control_shapes, refusals
from levysim.scheme.control_variates import JumpShapes
from levysim.scheme.cutting import Cutting
from levysim.scheme.integrals.quadrature import Quadrature, Weights
from levysim.scheme.integrals.time_integrals import (
    PAST_THE_REACH,
    Column,
    ShapeProcess,
    TimeIntegrals,
    compensator_rate,
    covariance_rate,
    shape_process,
    tabulate_columns,
    variance_rate,
)
from levysim.scheme.specification import Rule, SmallJumps, SmallJumpTerm
from levysim.scheme.streams import EXTREMES, FIRST_NORMALS, Purpose, Stream, bridge_stream
from levysim.sde.equation import BrownianTerm, JumpTerm, Sde
from levysim.sde.jump_coefficient import JumpCoefficient, Shape


class DriverIntegrals:
    """The integrals over the jumps of all drivers, for grids no coarser than `coarsest`."""

    def __init__(self, sde: Sde, coarsest: Cutting) -> None:
        self._sde = sde
        # By driver, shape and largest compensated jump: the process, and the column of its C.
        self._processes: dict[tuple[int, Shape, float], tuple[ShapeProcess, int]] = {}
        self._columns: list[Column] = []
        self.has_small_jumps = False

        # By driver.
        self.leading_processes: list[ShapeProcess] = []
        self.leading_compensators: list[int] = []
        self.small_jumps: list[SmallJumps] = []
        self.jump_shapes: dict[int, JumpShapes] = {}

        self.process_of: dict[
            SmallJumpTerm, ShapeProcess
        ] = {}  # the process that each term follows
        self.rules: list[Rule] = []
        for driver, term in enumerate(sde.jump_terms):
            self._add_driver(driver, term.measure, coarsest)

    def add_jump_shapes(self) -> None:
        """Add the compensators that control variates need."""
        for driver in range(len(self._sde.jump_terms)):
            if shapes := control_shapes.jump_shapes(self._sde, driver):
                linear, curved = (self._add_column(compensator_rate, p) for p in shapes.processes)
                functions = shapes.linear, shapes.curved
                self.jump_shapes[driver] = JumpShapes(functions, (linear, curved))

    def tabulate(self, cutting: Cutting, above: Cutting | None) -> TimeIntegrals:
        """Return the time integrals of a grid with this cutting: see `tabulate_columns`."""
        return tabulate_columns(tuple(self._columns), self._sde.horizon, cutting, above)

    def weights(self, cutting: Cutting, decay: float) -> tuple[Weights, ...]:
        """Return each quadrature rule's weights for a cutting: see `Quadrature.weights`."""
        weights = []
        for term, process in self.process_of.items():
            if term.rule is not None:
                at = process.breakpoints(cutting)
                weights.append(self.rules[term.rule].quadrature.weights(cutting, decay, at))
        return tuple(weights)

    def _add_column(self, rate: Callable[..., Floats], *processes: ShapeProcess) -> int:
        self._columns.append(Column(rate, processes))
        return len(self._columns) - 1

    def _add_driver(self, driver: int, measure: Measure, coarsest: Cutting) -> None:
        sde = self._sde
        reach = max(
            (coarsest.largest_cutoff(side, sde.horizon) for _, side in measure), default=0.0
        )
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
                variance = self._add_leading_process(
                    driver, first.shape, reach, _limit(first, reach)
                )
        else:  # no step reads these integrals, but every driver has them
            limit = PAST_THE_REACH * reach if has_small_jumps else 0.0
            variance = self._add_leading_process(driver, Shape(ONE, Z), reach, limit)

        by_shape: dict[Shape, ShapeProcess] = {}
        for jump in integrated:
            # Without small jumps there is no Gaussian term, and so no shape of one.
            shape = shapes.index(jump.shape) if has_small_jumps else 0
            with refusals.integrating_over_sizes(sde, jump):
                by_shape.setdefault(jump.shape, self._add_term(jump, shape, reach))

        small_jumps = SmallJumps(variance)
        if has_small_jumps and len(by_shape) > 1:
            covariances = self._covariances(list(by_shape.values()))
            small_jumps = SmallJumps(variance, covariances, _further_noises(sde)[driver])
        self.small_jumps.append(small_jumps)

    def _add_leading_process(self, driver: int, shape: Shape, reach: float, limit: float) -> int:
        """Add V and C of a driver's leading shape, and return the column of V."""
        process = self._new_process(self._sde.jump_terms[driver].measure, shape, reach, limit)
        variance = self._add_column(variance_rate, process)
        compensator = self._add_column(compensator_rate, process)
        self._processes[driver, shape, limit] = process, compensator
        self.leading_processes.append(process)
        self.leading_compensators.append(compensator)
        return variance

    def _new_process(
        self, measure: Measure, shape: Shape, reach: float, limit: float
    ) -> ShapeProcess:
        return shape_process(measure, shape.g, shape.k, self._sde.horizon, reach, limit)

    def _add_term(self, jump: JumpCoefficient, shape: int, reach: float) -> ShapeProcess:
        """Add the term of one jump coefficient, and return the process that it follows."""
        limit = _limit(jump, reach)
        key = jump.driver, jump.shape, limit
        if key not in self._processes:
            process = self._new_process(jump.measure, jump.shape, reach, limit)
            self._processes[key] = process, self._add_column(compensator_rate, process)
        process, compensator = self._processes[key]

        rule = None
        if jump.needs_quadrature:
            refusals.refuse_quadrature_in_several_states(self._sde, jump)
            rule = len(self.rules)
            quadrature = Quadrature(jump.in_one_state, jump.measure, reach)
            self.rules.append(Rule(quadrature, jump.integrated_state))
        term = SmallJumpTerm(jump.state, jump.driver, jump.outer_factor, shape, compensator, rule)
        self.process_of[term] = process
        return process

    def _covariances(self, processes: list[ShapeProcess]) -> tuple[tuple[int, ...], ...]:
        """Add the shapes' integrated covariances, and return their columns' lower triangle."""
        rows = []
        for i, process in enumerate(processes):
            row = []
            for earlier in processes[: i + 1]:
                process.covariance_rates(earlier)  # here, one that diverges is refused as such
                row.append(self._add_column(covariance_rate, process, earlier))
            rows.append(tuple(row))
        return tuple(rows)


def for_bridges(sde: Sde, functionals: Sequence[Functional]) -> tuple[Stream, ...]:
    """Return the streams that decide the extremes between nodes: see `BridgeDraws`."""
    if not (sde.has_boundaries or any(each.needs_extremes for each in functionals)):
        return ()
    coordinates = bridged_coordinates(sde, functionals)
    if len(coordinates) <= 1:
        return (EXTREMES,)
    by_coordinate = [_noises_of(sde, coordinate) for coordinate in coordinates]
    purpose = Purpose.RANKS if max(map(len, by_coordinate)) == 1 else Purpose.BRIDGES
    return tuple(bridge_stream(noise, purpose) for noise in sorted(set().union(*by_coordinate)))


def more_normals(sde: Sde) -> tuple[Stream, ...]:
    """Return the streams of the normals that each jump draws besides FIRST_NORMALS.

    They depend on the equation alone, so that methods with one benchmark cutting have one
    benchmark.
    """

    def streams() -> Iterator[Stream]:
        for motion in range(len(sde.brownian_terms)):
            yield Stream(Purpose.BROWNIAN, motion)
        for driver, of_shapes in enumerate(_further_noises(sde)):
            yield Stream(Purpose.SMALL_JUMPS, driver)
            yield Stream(Purpose.FRESH, driver)
            yield from of_shapes

    return tuple(stream for stream in streams() if stream not in FIRST_NORMALS)


def _limit(jump: JumpCoefficient, reach: float) -> float:
    """Return the largest jump that this coefficient's integral C compensates.

    A quadrature gives the compensator itself. Transport then needs only that of the small jumps.
    """
    return PAST_THE_REACH * reach if jump.needs_quadrature else jump.compensated_up_to


def _further_noises(sde: Sde) -> list[tuple[Stream, ...]]:
    """Return for each driver the streams of all its shapes but the leading one."""
    numbers = count()
    return [
        tuple(Stream(Purpose.SHAPES, next(numbers)) for _ in shapes[1:]) for shapes in sde.shapes
    ]


def _noises_of(sde: Sde, coordinate: Expression) -> set[Stream]:
    """Return the streams of the Gaussian noises that move a state of this coordinate."""
    states = [sde.variables.index(name) for name in states_in(coordinate)]

    def is_felt(term: BrownianTerm | JumpTerm) -> bool:
        return any(term.coefficients[state] != ZERO for state in states)

    motions = enumerate(sde.brownian_terms)
    noises = {Stream(Purpose.BROWNIAN, motion) for motion, term in motions if is_felt(term)}
    for driver, of_shapes in enumerate(_further_noises(sde)):
        if is_felt(sde.jump_terms[driver]) and any(sde.jump_terms[driver].measure):
            noises |= {Stream(Purpose.SMALL_JUMPS, driver), *of_shapes}
    return noises
