"""The caveats of strong errors: the reasons not to take one at face value.

A check takes the `Evidence` and yields `Finding`s. To add a caveat, write such a function, list it
in `_CHECKS`, and give its code a label and a wording in `messages/codes.py`. Add it to the table in
docs/errors.md, and a test to tests/convergence/test_strong_caveats.py. Checks run for every
equation, also without jumps and for systems: `test_ordinary_systems_get_no_false_alarm` tries such.

A new caveat marks its cells and gives a warning. To keep those cells out of rates and verdicts as
well, list its label in `_MEANINGLESS`.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from levysim.arrays import Floats
from levysim.convergence import published, small_jump_error
from levysim.convergence.evidence import Evidence
from levysim.convergence.norms import norm
from levysim.convergence.reference_bias import reference_bias
from levysim.diagnostics import damping, moments, stability, tail_index
from levysim.diagnostics.moments import Cause
from levysim.execution.replay import worst_path
from levysim.messages import Code, Diagnostic
from levysim.numerics.table import TOLERANCE
from levysim.plan.method import MethodPlan
from levysim.sde.dependence import Indices

UNSTABLE = Code.UNSTABLE_GRID.label
ROUNDING = Code.ROUNDING.label
HEAVY_TAIL = Code.HEAVY_TAIL.label
NEAR_BENCHMARK = Code.CLOSE_GRIDS.label
_MEANINGLESS = frozenset([UNSTABLE, ROUNDING])  # such errors say nothing of the scheme's order

# Ten times the most that one addition loses, so that rounding is at most a tenth of other errors.
_LOSS = 5 * float(np.finfo(float).eps)
_OTHER_OPERATIONS = 32  # a generous count of roundings besides one a node, for grids of few nodes
_TABLE_LOSS = 10 * TOLERANCE  # with the same margin of ten

HIDDEN_SHARE = 0.1  # of the true error, which the benchmark's bias may be in the likely case
_HIDDEN_SHARE_AT_WORST = 3 * HIDDEN_SHARE  # in the high case: looser, as that case is unlikely
_DWARFS = 10  # a factor: an unseen error that much larger is nearly all of the true one
_BIAS_ROUNDING = 1e-9  # of the size of what is observed: an unseen error below it is no error
# Steps 2^4 times shorter hide 6% of an error of first order and 3% of one of order 1/2. With 2^3,
# the first would be over a tenth.
_ADVISED_HALVINGS = 4

_WITHOUT_MOMENT = {
    Cause.LARGE_JUMPS: Code.HEAVY_LARGE_JUMPS,
    Cause.EARLY_JUMPS: Code.HEAVY_EARLY_JUMPS,
    Cause.EXPLOSION: Code.MOMENT_EXPLOSION,
}

Caveats = dict[str, Diagnostic]  # the caveats of one error, by label


class Finding(NamedTuple):
    """One reason for a caveat."""

    grids: np.ndarray  # whether it holds on each coarse grid, the finest first
    diagnostic: Diagnostic
    even_if_meaningless: bool = False  # whether it matters where the measured error means nothing


def examine(evidence: Evidence) -> list[Caveats]:
    """Return the caveats of each coarse grid, the finest first.

    A grid takes the first finding of each label. Each check is told which errors the earlier checks
    have found to be meaningless.
    """
    found: list[Caveats] = [{} for _ in evidence.cells]
    for check in _CHECKS:
        meaningless = meaningless_grids(found)
        for grids, diagnostic, even_if_meaningless in check(evidence, meaningless):
            for grid in np.flatnonzero(grids if even_if_meaningless else grids & ~meaningless):
                found[grid].setdefault(diagnostic.code.label, diagnostic)
    return found


def meaningless_grids(found: Sequence[Caveats]) -> np.ndarray:
    """Return whether each grid's error is to be left out of rates."""
    return np.array([not _MEANINGLESS.isdisjoint(labels) for labels in found])


def are_meaningless(cells: pd.Series) -> pd.Series:
    """Return the same for each cell of a column `caveat`."""
    return cells.str.contains("|".join(_MEANINGLESS))


def as_cell(labels: Iterable[str]) -> str:
    """Return the labels as a cell of the column `caveat`."""
    return " ".join(sorted(set(labels)))


# unstable: the steps amplify where the equation contracts


def _find_instability(evidence: Evidence, _meaningless: np.ndarray) -> Iterator[Finding]:
    yield instability(evidence, evidence.variational.followed)


def instability(evidence: Evidence, states: Indices) -> Finding:
    """Return the grids that are unstable for whatever depends on these states alone."""
    variational = evidence.variational
    coarse = variational.grids[1:]
    if stability.has_unstable_benchmark(variational, states):
        remedy = stability.stabler_step(variational.grids, states)
        everywhere = np.ones(len(coarse), bool)
        return Finding(everywhere, Diagnostic(Code.UNSTABLE_BENCHMARK).followed_by(remedy))
    amplifies = np.array([stability.amplifies(grid, states) for grid in coarse])
    has_blown_up = np.isnan(evidence.values) & stability.blows_up(variational)
    remedy = stability.stabler_step(coarse, states)
    return Finding(amplifies | has_blown_up, Diagnostic(Code.UNSTABLE_GRID).followed_by(remedy))


# rounding: the error is floating-point noise


def _find_rounding(evidence: Evidence, _meaningless: np.ndarray) -> Iterator[Finding]:
    is_noise = evidence.errors.max(axis=1) <= rounding_floors(evidence)
    yield Finding(is_noise, Diagnostic(Code.ROUNDING))


def rounding_floors(evidence: Evidence) -> Floats:
    """Return, by grid, the error that rounding could explain on the path with the largest error.

    Each step rounds each state by a share of its size, and the variational equation carries those
    losses to the end.
    """
    variational, scheme = evidence.variational, evidence.plan.scheme
    benchmark = variational.benchmark
    nodes = scheme.steps + scheme.jumps.candidates + _OTHER_OPERATIONS
    count = len(variational.followed)
    kicks = np.zeros((*benchmark.x.shape[1:], count, count))  # a column for each state
    for index, state in enumerate(variational.followed):
        values = np.abs(benchmark.recorded.states[state])
        sizes = np.maximum(values[:-1], values[1:])  # between each two recorded nodes
        losses = _LOSS * nodes / len(sizes) * sizes
        if (
            scheme.has_own_integrals
        ):  # then two tables give the same compensator, each to its tolerance
            compensator = benchmark.compensator_rate(state, benchmark.x)
            losses = losses + _TABLE_LOSS * np.abs(compensator) * benchmark.durations
        kicks[..., index, index] = losses

    # Where the states turn, losses of one sign cancel, and those of random signs do not.
    by_pilot_path = np.maximum(
        variational.propagated_sum(kicks), variational.propagated_std(kicks, p=1.0)
    )
    if scheme.sde.observed.arguments:  # then it is computed from the states, and rounded again
        measured = variational.observed if scheme.takes_sup else variational.observed[-1:]
        by_pilot_path += _LOSS * np.abs(measured).max(axis=0)
    worst_paths = [worst_path(errors) for errors in evidence.errors]
    return by_pilot_path[np.searchsorted(variational.pilot.paths, worst_paths)]


# heavy-tail: the p-th powers of the errors have no variance, which their standard error needs


def _find_heavy_tails(evidence: Evidence, _meaningless: np.ndarray) -> Iterator[Finding]:
    yield from _tails_of_the_equation(evidence).values()
    yield from _tails_of_the_sample(evidence)


def only_of_early_jumps(evidence: Evidence) -> np.ndarray:
    """Return, by grid, whether the earliest jumps are the one cause of a heavy tail."""
    by_cause = _tails_of_the_equation(evidence)
    grids = by_cause.pop(Cause.EARLY_JUMPS).grids
    if not grids.any():
        return grids  # which spares a second pass over the sample
    for finding in (*by_cause.values(), *_tails_of_the_sample(evidence)):
        grids = grids & ~finding.grids
    return grids


def _tails_of_the_equation(evidence: Evidence) -> dict[Cause, Finding]:
    by_cause = moments.grids_without_moment(evidence.plan, 2 * evidence.p)
    return {
        cause: Finding(grids & np.isfinite(evidence.values), Diagnostic(_WITHOUT_MOMENT[cause]))
        for cause, grids in by_cause.items()
    }


def _tails_of_the_sample(evidence: Evidence) -> Iterator[Finding]:
    p, errors = evidence.p, evidence.errors
    if published.averaged_loops(evidence.plan.study) > 1:
        # A small loop seldom meets the tail, so its norm is usually too low.
        shortfalls = np.array([norm(row, p) for row in errors]) - evidence.values
        ses = [evidence.norms.se({cell: 1.0}) for cell in evidence.cells]
        yield Finding(shortfalls > ses, Diagnostic(Code.SMALL_LOOPS))

    # One grid's sample may have missed a tail that the solution or most other grids show.
    tails = [tail_index.fit(row, p) for row in errors]
    of_the_solution = tail_index.fit(tail_index.deviations(evidence.terminal), p)
    typical = tail_index.Tail(float(np.median([tail.shape for tail in tails])))
    is_suspect = of_the_solution.is_heavy or typical.is_heavy
    grids = np.array([tail.has_erratic_variance if is_suspect else tail.is_heavy for tail in tails])
    remedy = damping.remedy_for_a_heavy_tail(evidence.variational)
    remedy = remedy or Diagnostic(Code.MORE_PATHS_OR_LOWER_P)
    yield Finding(grids, Diagnostic(Code.HEAVY_TAIL).followed_by(remedy))


# near-benchmark: the benchmark's own bias is more than a tenth of the error


def _find_near_benchmark(evidence: Evidence, meaningless: np.ndarray) -> Iterator[Finding]:
    """Yield the larger cause: the Gaussian term that both paths use, or the benchmark's steps."""
    bias = reference_bias(evidence, ~meaningless)
    likely_share = 1 - 1 / bias.likely
    high_share = 1 - 1 / bias.high
    flagged = (likely_share > HIDDEN_SHARE) | (high_share > _HIDDEN_SHARE_AT_WORST)
    is_all_hidden = [
        is_meaningless and _is_all_hidden(evidence, grid)
        for grid, is_meaningless in enumerate(meaningless)
    ]
    yield Finding(
        (flagged & bias.by_shared_noise) | is_all_hidden,
        _shared_gaussian_term(evidence.plan),
        even_if_meaningless=True,
    )
    yield Finding(flagged, _similar_steps(evidence.plan))


def _is_all_hidden(evidence: Evidence, grid: int) -> bool:
    """Whether an error that is about zero against the benchmark is not so against the solution."""
    size = np.abs(evidence.variational.observed_range).max()
    unseen = small_jump_error.unseen_error(evidence, grid)
    return unseen > _DWARFS * evidence.values[grid] + _BIAS_ROUNDING * size


def _shared_gaussian_term(plan: MethodPlan) -> Diagnostic:
    cause = Diagnostic(Code.SHARED_GAUSSIAN_TERM)
    if plan.study.published:  # that protocol allows no other reference or coupling
        return cause.followed_by(Diagnostic(Code.USE_COUPLED_PROTOCOL))
    remedies = [
        Code.USE_FINER_REFERENCE if plan.study.shared_reference else Code.USE_SHARED_REFERENCE
    ]
    if plan.method.coupling == "independent":
        remedies.append(Code.USE_TRANSPORT)
    return cause.followed_by(*map(Diagnostic, remedies))


def _similar_steps(plan: MethodPlan) -> Diagnostic:
    study, finest = plan.study, plan.scheme.grids[1]
    jumps = finest.cutting.expected_jumps(study.sde.measures, study.sde.horizon)
    if plan.method.has_regular_nodes:
        jumps = 0.0  # none of them is a node
    # J jumps give the mean step 2 T / J, as J / 2 regular steps would.
    effective_steps = 2**finest.k + jumps / 2
    k = math.ceil(math.log2(effective_steps)) + _ADVISED_HALVINGS
    code = Code.SHARED_JUMP_NODES if jumps > 2**finest.k else Code.CLOSE_GRIDS
    return Diagnostic.of(code, k=max(k, study.benchmark + 1))


# The checks that can find an error meaningless come first.
_CHECKS = (_find_instability, _find_rounding, _find_heavy_tails, _find_near_benchmark)
