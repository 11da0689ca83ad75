"""The Gaussian noises of one step of one grid: their increments, and the variances of those."""

from functools import cached_property

from levysim.arrays import Lanes
from levysim.engines.given import Step
from levysim.engines.parts import Noise, Response
from levysim.engines.scheme import Scheme
from levysim.noise.coupling import Coupling, Position, Randomness, increment, variance_of_increment
from levysim.noise.shapes import loadings
from levysim.noise.streams import Purpose, Stream


class Increments:
    """Noises go by their places in `Scheme.noises`, where a driver's has the driver's place."""

    def __init__(self, scheme: Scheme, is_benchmark: bool, given: Step) -> None:
        self._scheme = scheme
        self._is_benchmark = is_benchmark
        self._given = given
        self._loadings: dict[int, list[dict[int, Lanes]]] = {}
        self.changed: dict[int, Lanes] = {}  # the rows that the grid keeps for its next step
        self.values = [self._drawn(*placed) for placed in enumerate(scheme.noises)]
        for driver, row in enumerate(scheme.rows.borrowed):
            self.changed[row] = self._benchmark_variance(driver)

    def _coupling(self, place: int) -> Coupling:
        return self._scheme.coupling_of(self._scheme.noises[place], self._is_benchmark)

    def has(self, place: int) -> bool:
        """A grid may omit a driver's Gaussian term, or have no small jumps of it."""
        return self._coupling(place) is not Coupling.OMIT

    def _ends(self, place: int) -> tuple[Position, Position]:
        noise = self._scheme.noises[place]
        return self._given.start.position(place, noise), self._given.end.position(place, noise)

    def _drawn(self, place: int, noise: Noise) -> Lanes:
        scheme, given = self._scheme, self._given
        normal = given.draws.get(noise.stream)
        randomness = Randomness(normal, None, None)
        if noise.clock is not None:
            fresh_normal = given.draws.get(Stream(Purpose.FRESH, place))
            randomness = Randomness(normal, fresh_normal, given.block_variances[place])
        start, end = self._ends(place)
        drawn, w = increment(self._coupling(place), start, end, randomness)
        if w is not start.w and len(scheme.grids) > 1:  # only a coarse grid reads it
            self.changed[scheme.rows.noises[place]] = w
        return drawn

    def _benchmark_variance(self, driver: int) -> Lanes:
        """Its clock at the step's end."""
        if self._is_benchmark:
            return self._given.end.clocks[self._scheme.small_jumps[driver].variance]
        return self._given.benchmark_variances[driver]

    @cached_property
    def variances(self) -> dict[int, Lanes]:
        """Of the noises that this grid has."""
        scheme = self._scheme
        variances = {}
        for place in filter(self.has, range(len(scheme.noises))):
            borrowed = None
            if scheme.noises[place].clock is not None and scheme.borrows_variance:
                at_the_start = self._given.rows[scheme.rows.borrowed[place]]
                borrowed = self._benchmark_variance(place) - at_the_start
            ends = self._ends(place)
            variances[place] = variance_of_increment(self._coupling(place), *ends, borrowed)
        return variances

    def weights_for(self, response: Response) -> dict[int, Lanes]:
        """Those of the noises that make up its shape's Gaussian term.

        There are none for a driver's leading shape, whose term is the driver's noise itself.
        """
        scheme, given = self._scheme, self._given
        driver = response.driver
        if not response.shape or not self.has(driver):
            return {}
        if driver not in self._loadings:
            small = scheme.small_jumps[driver]
            covariances = [list(map(given.elapsed, row)) for row in small.covariances]
            places = [driver, *(scheme.noises.index(Noise(s)) for s in small.further_noises)]
            rows = loadings(covariances, given.end.time - given.start.time)
            self._loadings[driver] = [dict(zip(places, row, strict=False)) for row in rows]
        return self._loadings[driver][response.shape]
