"""One step of the Euler scheme (the paper's Algorithm 3), as both engines take it.

Each state moves by

    its responses to the drivers' small jumps, less the compensator of their large ones,
    + its drift, + its Brownian terms,
    + its jump, if the step ends at one.

Every coefficient sees the states at the step's start, the jump's too, as in the paper. Its time is
the start for a drift or a diffusion, the middle for a response, and the end for a jump.

Walls act on the motion before the jump, and again after it. Events follow the jump. Last, `closing`
cuts the step short if the path has met its stop, and updates the readings. `milstein` has what that
kind of step adds, and `controlling` keeps an estimate's control variates.

The formulas are written on `Lanes`. The NumPy engine calls them on arrays. The compiled engine
calls them once, on tracing values, and so Python's loops and branches here cost it nothing. The
order of the additions is part of each seed's results.
"""

import math
from functools import cached_property, reduce

import numpy as np

from levysim.arrays import Lanes, multiply_add
from levysim.engines import halves, milstein
from levysim.engines.closing import closing
from levysim.engines.controlling import Controlling
from levysim.engines.drifts import StepKind, applied_drift
from levysim.engines.given import Jump, Step
from levysim.engines.increments import Increments
from levysim.engines.parts import Response
from levysim.engines.scheme import Scheme
from levysim.model.expressions.tree import ZERO
from levysim.model.expressions.variables import States
from levysim.model.moves import Extremes, Move
from levysim.model.reflection import reflected
from levysim.model.state import within
from levysim.noise.coupling import root
from levysim.noise.streams import EXTREMES, THINNING


def step(scheme: Scheme, is_benchmark: bool, given: Step) -> dict[int, Lanes]:
    """The rows that the step changes, with their new values. The engine keeps the clocks."""
    return _Stepper(scheme, is_benchmark, given).changes()


class _Stepper:
    def __init__(self, scheme: Scheme, is_benchmark: bool, given: Step) -> None:
        self.scheme = scheme
        self.sde = scheme.sde
        self.is_benchmark = is_benchmark
        self.given = given
        self.start = given.start
        self.end = given.end
        self.kind = scheme.treatment(is_benchmark).step
        # The states, which move as terms are added.
        self.values = [given.rows[row] for row in scheme.rows.states]
        self.first = self._seen()
        self.noises = Increments(scheme, is_benchmark, given)
        self.increments = self.noises.values
        self.changed = dict(self.noises.changed)
        # By noise, the coefficient with which it moves each state.
        self.coefficients: dict[int, dict[str, Lanes]] = {}
        self.dependences: list[milstein.Dependence] = []

    def changes(self) -> dict[int, Lanes]:
        for response in self.scheme.active_responses:
            self._add_small_jumps(response)
        self._add_drifts()
        self._add_brownian_terms()
        if self.kind is StepKind.MILSTEIN:
            self._add_milstein_terms()
        uniform = self._uniform()
        extremes = self._reflect(uniform)
        before_jump = self._seen()
        has_jumped = None
        if self.given.jump is not None:
            has_jumped = self._add_jump(self.given.jump, before_jump)
            self._apply_events(self.given.jump)

        self.changed.update(zip(self.scheme.rows.states, self.values, strict=True))
        if self.scheme.functionals:
            move = self._move(before_jump, has_jumped, extremes, uniform)
            self.changed.update(closing(self.scheme, self.given.rows, self.values, move))
        if self.scheme.controls:
            controlling = Controlling(self.scheme, self.is_benchmark, self.given, self.first)
            self.changed.update(controlling.changes(self.noises, has_jumped))
        return self.changed

    def _raw(self) -> States:
        return dict(zip(self.sde.variables, self.values, strict=True))

    def _seen(self) -> States:
        """The states as they now stand, inside their bounds."""
        return self.sde.clipped(self._raw())

    def _add_small_jumps(self, response: Response) -> None:
        state = response.state
        middle = 0.5 * (self.start.time + self.end.time)
        factor = response.factor(t=middle, **self.first)
        weights = self.noises.weights_for(response)
        gaussian = self.increments[response.driver]
        if weights:
            gaussian = sum(weight * self.increments[place] for place, weight in weights.items())

        # An intensity scales the variance and the compensator by its share. So the factor takes
        # one root of that, and the compensator another.
        root_of_share = None
        if intensity := self.sde.intensities.get(response.driver):
            root_of_share = np.sqrt(within((0.0, 1.0), intensity.share(t=middle, **self.first)))
            factor = factor * root_of_share

        def thinned(compensator: Lanes) -> Lanes:
            return compensator if root_of_share is None else compensator * root_of_share

        if response.rule is not None:
            row = self.scheme.rows.integrals[2 * response.rule]
            slope, compensator = self.given.rows[row], thinned(self.given.rows[row + 1])
            self.values[state] = self.values[state] - factor * compensator
            factor = factor * slope
        elif response.compensator in self.scheme.running_clocks:
            gaussian = gaussian - thinned(self.given.elapsed(response.compensator))
        self.values[state] = multiply_add(factor, gaussian, self.values[state])

        if self.noises.has(response.driver) and not weights:
            self._note(response.driver, state, factor)
            self._note_dependence(response, response.driver, middle, 1.0)
        for place, weight in weights.items():
            self._note(place, state, factor * weight)
            self._note_dependence(response, place, middle, weight)

    def _note(self, noise: int, state: int, coefficient: Lanes) -> None:
        self.coefficients.setdefault(noise, {})[self.sde.variables[state]] = coefficient

    def _note_dependence(self, response: Response, noise: int, time: Lanes, weight: Lanes) -> None:
        if self.kind is StepKind.MILSTEIN:
            factor = milstein.expression_of(self.sde, response)
            dependence = milstein.Dependence(response.state, noise, factor, time, weight)
            self.dependences.append(dependence)

    def _add_drifts(self) -> None:
        for place, state in enumerate(self.sde.states):
            if state.drift == ZERO:
                continue
            length = self.end.time - self.start.time
            variable = self.sde.variables[place]
            time = self.start.time
            drift = applied_drift(self.kind, state.drift, variable, time, self.first, length)
            self.values[place] = multiply_add(drift, length, self.values[place])

    def _add_brownian_terms(self) -> None:
        first_motion = len(self.scheme.small_jumps)
        for noise, term in enumerate(self.sde.brownian_terms, start=first_motion):
            for state, coefficient in enumerate(term.coefficients):
                if coefficient != ZERO:
                    diffusion = coefficient(t=self.start.time, **self.first)
                    moved = multiply_add(diffusion, self.increments[noise], self.values[state])
                    self.values[state] = moved
                    self._note(noise, state, diffusion)
                    dependence = milstein.Dependence(state, noise, coefficient, self.start.time)
                    self.dependences.append(dependence)

    def _add_milstein_terms(self) -> None:
        noise = self.coefficients, self.increments, self.noises.variances
        for state, term in milstein.corrections(self.dependences, *noise, self.first).items():
            self.values[state] = self.values[state] + term

    def _uniform(self) -> Lanes:
        """The one that decides the extremes between the nodes, if any are read."""
        scheme, given = self.scheme, self.given
        drawn = given.draws.get(EXTREMES)
        if not scheme.focus:
            return drawn
        first_motion = len(scheme.small_jumps)
        places = range(first_motion, first_motion + len(self.sde.brownian_terms))
        if self.is_benchmark:
            at_the_start = [self.start.w[place] for place in places]
            self.changed |= halves.remembered(
                scheme, given.rows, self.start.time, drawn, at_the_start
            )
            return drawn
        motions = [
            halves.Motion(self.start.w[place], self.end.w[place], self.coefficients.get(place, {}))
            for place in places
        ]
        ends = halves.End(self.start.time, self.first), halves.End(self.end.time, self._raw())
        return halves.coarse_uniform(scheme, given.rows, given.recent, motions, *ends)

    def _reflect(self, uniform: Lanes) -> dict[str, Extremes]:
        """Returns the extremes of the states that have walls."""
        extremes = {}
        for place, (name, state) in enumerate(self.scheme.named_states):
            if state.is_reflected:
                first = self.given.rows[self.scheme.rows.states[place]]
                deviations = [noise[name] for noise in self._deviations if name in noise]
                self.values[place], extremes[name] = reflected(
                    state, first, self.values[place], deviations, uniform
                )
        return extremes

    def _add_jump(self, jump: Jump, left_limit: States) -> Lanes:
        """Returns whether there was one. A date has none, and thinning may drop it."""
        is_from_the_left = self.scheme.jumps_from_left_limit or self.kind is StepKind.MILSTEIN
        origin = left_limit if is_from_the_left else self.first
        has_several_drivers = len(self.sde.jump_terms) > 1
        has_jumped = jump.size != 0
        share = self._share_taken(jump)
        if share is not None:
            has_jumped = has_jumped & (self.given.draws[THINNING] < share)
        for coefficient in self.sde.jump_coefficients:
            change = coefficient.expression(t=self.end.time, z=jump.size, **origin)
            if has_several_drivers:
                change = np.where(jump.driver == float(coefficient.driver), change, 0.0)
            if self.scheme.jumps.dates or share is not None:
                change = np.where(has_jumped, change, 0.0)
            if share is not None:  # an undefined intensity must not pass for 0
                change = np.where(share == share, change, math.nan)
            self.values[coefficient.state] = self.values[coefficient.state] + change
        return has_jumped

    def _share_taken(self, jump: Jump) -> Lanes | None:
        """The chance of taking this jump, or None if all are taken."""
        if not self.sde.intensities:
            return None
        shares = {
            driver: intensity.share(t=self.end.time, **self.first)
            for driver, intensity in self.sde.intensities.items()
        }
        if len(self.sde.jump_terms) == 1:
            return shares[0]
        taken: Lanes = 1.0
        for driver, share in shares.items():
            taken = np.where(jump.driver == float(driver), share, taken)
        return taken

    def _apply_events(self, jump: Jump) -> None:
        values = self.sde.within_walls(self._raw())
        self.values = list(self.sde.after_events(self.end.time, jump.occasion, values).values())

    def _move(
        self, before_jump: States, has_jumped: Lanes, extremes: dict[str, Extremes], uniform: Lanes
    ) -> Move:
        jump = self.given.jump
        are_finite = [abs(value) < math.inf for value in self.values]
        return Move(
            states=self.sde.states,
            start=self.start.time,
            end=self.end.time,
            first=self.first,
            before_jump=before_jump,
            after_jump=None if jump is None else self._seen(),
            is_date=None if jump is None else jump.size == 0,
            survives=reduce(lambda some, another: some & another, are_finite),
            deviations=self._deviations if self.scheme.jumps.has_uniforms else [],
            uniform=uniform,
            has_jumped=has_jumped,
            reflected=extremes,
        )

    @cached_property
    def _deviations(self) -> list[States]:
        """By noise, the Brownian motions first: the signed deviation that it gives each state."""
        noises = self.scheme.noises
        deviations: list[States] = []
        for place in sorted(self.coefficients, key=lambda place: noises[place].clock is not None):
            deviation = root(self.noises.variances[place])
            deviations.append({name: c * deviation for name, c in self.coefficients[place].items()})
        return deviations
