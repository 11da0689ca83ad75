"""The code of every diagnostic, with its wording. No check holds any English of its own.

To add a warning, add a member here and return `Diagnostic.of(Code.NAME, **facts)` from a check. A
*caveat* is a warning that also marks single results: its label stands in the column `caveat` of the
CSV files. Several codes share a label if one caveat has several causes.
"""

from dataclasses import dataclass
from enum import Enum, unique


@dataclass(frozen=True)
class Wording:
    """Templates for `str.format`, whose fields are a diagnostic's facts.

    The field {where} is always there, and lists the results to which the diagnostic applies.
    """

    cause: str = ""
    remedy: str = ""  # empty if there is none, or if the check chooses one and adds it as a detail
    label: str = ""  # of a caveat. Tables show its initial, so those of one table must differ.
    subject: str = "{where}"  # what a caveat marks

    @property
    def heading(self) -> str:
        return f"{self.label}: {self.subject}." if self.label else ""


def _unmet(label: str, cause: str = "", remedy: str = "") -> Wording:
    """Return the wording of a caveat of `estimate`."""
    return Wording(cause, remedy, label, "the estimate of {where} has not met the tolerance")


def _independent(why: str = "") -> Wording:
    return Wording(
        f"{{method}} uses the independent coupling{why}. Its law is Scheme 2's, but its strong "
        "rate is no better than with the small jumps omitted."
    )


def _of_quantiles(label: str, cause: str) -> Wording:
    return Wording(cause, label=label, subject="the quantiles of {where}")


_AMPLIFIES = "Along the paths taken, the step amplifies where the equation contracts."
_HIDES = "The benchmark hides more than a tenth of these errors"
_REMOVES = "removes about {share:.0%} of the drift on a typical benchmark step of {method}"
_TOO_SLOWLY = "The farthest paths are those that step: {step} brings back too slowly"
_PASSED_CAP = "{key} passed its cap of {cap:.3g}"
_STOP_AT_THE_EDGE = (
    "end the path there with sde.stop: {state} {sign} {edge}, or define the formula beyond"
)
_COMPARE_GRIDS = "The values at k = {k} may be far off: set grids.benchmark, and compare two grids."
_KEEP_ALL_JUMPS = "To keep all, raise grids.benchmark to {k}."


@unique
class Code(Enum):
    """What a diagnostic says. run.json stores the member's name."""

    @property
    def label(self) -> str:
        """The caveat's label, or "" if this is no caveat."""
        return self.value.label

    NOTE = Wording("{text}")  # a warning that another release has stored

    # The config (config/)

    UNUSED_NAME = Wording("The {kind} {name} is used in no expression.")
    DERIVATIVES_LEFT_OUT = Wording(
        "Only estimate gives derivatives, so these quantities are left out: {names}."
    )
    UNUSED_DRIVER = Wording("{driver} is in no state's jump, and so has no effect.")
    JUMP_WITHOUT_MEASURE = Wording(
        "There is no measure, so there are no jumps and {key} has no effect."
    )
    COUPLING_OF_OMITTED_JUMPS = Wording(
        "The coupling of {method} has no effect, since it omits small jumps."
    )
    COUPLING_OF_ONE_CUTOFF = Wording(
        "The coupling of {method} has no effect, since it keeps one cutoff for all n."
    )
    STABLE_DRIFT_ADDED = Wording(
        "Under compensate: small, the stable noise in {key} is SciPy's levy_stable plus a drift of "
        "{drift:.6g}.",
        "At alpha {alpha:g}, SciPy's law is that of compensate: {compensate}.",
    )
    STABLE_DRIFT_LEFT_OUT = Wording(
        "{key} is no multiple of z, so it takes only the jumps of SciPy's levy_stable, and not the "
        "drift of {drift:.6g} that this law has at alpha 1."
    )
    STOP_NEVER_HOLDS = Wording(
        "sde.stop can never hold within the states' bounds and T, and so has no effect."
    )
    STOP_AT_THE_START = Wording("sde.stop holds at x0, so every path ends at once.")
    EVENT_OUT_OF_TIME = Wording(
        "{key} has no effect at {date:g}, or at any other date outside t0 = {t0:g} to T = {end:g}."
    )
    DOUBTFUL_TABLE = Wording("sde.tables.{name}: {reason}.")
    DEFAULT_OMITS_JUMPS = Wording(
        "The default method keeps only some jumps of {driver}, and omits the rest.", _KEEP_ALL_JUMPS
    )
    DEFAULT_APPROXIMATES_JUMPS = Wording(
        "The default method keeps only some jumps of {driver}, and makes the rest a Gaussian term.",
        _KEEP_ALL_JUMPS,
    )

    # The methods and the orders p (diagnostics/settings.py)

    NO_MOMENT_OF_ORDER_P = Wording(
        "The errors {where} may be infinite in truth, and then their estimates do not settle. The "
        "moment of order p of what is observed does not exist, since {reason}."
    )
    NO_MOMENT_OF_ORDER_2P = Wording(
        "The standard errors of {where} may be too small. What is observed has no moment of order "
        "2p, since {reason}."
    )
    NO_LARGE_JUMPS = Wording("{method} has no large jumps: its cutoff is above all of the measure.")
    RATE_ABOVE_ONE_HALF = Wording(
        "For {where}, the theorem's rate at p < 2 is above 1/2. With a Brownian term, an Euler "
        "scheme does not reach that in general."
    )
    INDEPENDENT_COUPLING = _independent()
    INDEPENDENT_BY_DEFAULT = _independent(" (the default, since c does not factor)")
    INDEPENDENT_BY_INTENSITY = _independent(" (transport cannot follow an intensity)")
    UNBALANCED_HORIZON = Wording(
        "h: theory is the paper's formula, which keeps jumps and steps near each other only for T "
        "near 1. Over a time of {horizon:g}, {method} has {jumps:,.0f} large jumps for {steps:,} "
        "steps.",
        "To balance them, write h: balanced.",
    )
    MILSTEIN_UNDER_SUP = Wording(
        "The sup takes the paths of {where} as constant between nodes, so it falls at a rate of "
        "1/2 under any step.",
        "To see what Milstein's gains, write error: terminal.",
    )
    MILSTEIN_WITHOUT_AREAS = Wording(
        "The Gaussian noises of this equation do not commute, and {method} leaves out their Lévy "
        "areas. So its strong rate is at most 1/2, as under an Euler step."
    )
    NO_MATCH = Wording(
        "{method} cannot have {match}: at k = {k} it gets {reached:.4g}, and {reference} has "
        "{wanted:.4g}. A fixed cutoff takes all of a point mass or none.",
        "Let the dynamic cutting match the fixed one.",
    )

    # Integrals over the jumps, and windows in time (diagnostics/integrals.py, windows.py)

    UNRESOLVED_INTEGRAL = Wording(
        "{key} {reason}. The compensator and the small jumps' variance may be off by a share of "
        "{share:.0e}."
    )
    ROUGH_QUADRATURE = Wording(
        "The quadrature of {key} for {method} reaches only {error:.0e} near x0, not "
        "{tolerance:.0e}: c is not smooth in z, and the true error may be larger still."
    )
    QUADRATURE_AT_EXTREMES = Wording(
        "{state}(T) of {method} reaches from {lowest:.3g} to {highest:.3g}. At those extremes the "
        "quadrature of {key} has a relative error of {error}."
    )
    WRONG_COVARIANCES = Wording(
        "{key} does not factor, so its small jumps are taken to move in step with the driver's. "
        "For {method} their correlation is as low as {correlation:.2f}, so its covariances with "
        "the other states are off.",
        "Use a smaller cutoff.",
    )
    MISSED_WINDOW = Wording(
        "{key} has a narrow window, pulse or wave near t = {t:.6g}. Grids up to k = {k} step over "
        "it, or see it at too few nodes.",
        "Use finer grids.",
    )

    # Thinning (diagnostics/thinning.py)

    CAP_PASSED = Wording(
        f"cap: {_PASSED_CAP} on {{count:,}} of {{total:,}} paths at k = {{k}}, which then jumped "
        "too seldom."
    )
    CAP_ON_COARSE_GRIDS = Wording(
        "The benchmark stayed below it, so only such coarse grids' errors change."
    )
    CAP_AT_ITS_LIMIT = Wording(
        "The cap is at its limit, since it sets the cost of every path.",
        "Bound the intensity, as with min(..., 1000), or end such paths with sde.stop.",
    )
    SATURATED_THINNING = Wording(
        "At {point}, a condition in {key} has not yet switched at the measure's end, z = {z:g}.",
        "If it thins the jumps, their rate is capped there: widen {support}, or write the rate as "
        "the measure's intensity.",
    )

    # A drift that the step damps (diagnostics/damping.py)

    TAMED_DRIFT = Wording(
        f"Taming {_REMOVES}.",
        "Use step: implicit or a finer grid, or measure {state} in larger units.",
    )
    DAMPED_DRIFT = Wording(
        f"step: implicit {_REMOVES}. It is stable, but {{state}} relaxes too slowly, so its spread "
        "and what it drives may be far off.",
        "Raise grids.benchmark.",
    )
    TAMED_EXPLOSION = Wording(
        "Taming may hide an explosion in {method}: at least {count:,} of {total:,} paths that it "
        "holds back do not stay finite under step: implicit.",
        "If the solution explodes, end its paths with sde.stop. If not, raise grids.benchmark.",
    )
    TAMED_LAW = Wording(
        "Taming distorts the law of {method}: a tamed drift moves a state by less than 1 a step, "
        "which damped at least {count:,} of {total:,} paths at k = {k}. Implicit steps on those "
        "alone change the results.",
        "More paths will not help. Use step: implicit.",
    )
    CHANGED_MOMENT = Wording("The {moment} of {name} goes from {tamed:.3g} to {implicit:.3g}.")
    TAMED_TAIL = Wording(remedy=f"{_TOO_SLOWLY}, so more paths will not help: use step: implicit.")
    DAMPED_TAIL = Wording(remedy=f"{_TOO_SLOWLY}. Raise grids.benchmark before you use more paths.")

    # Paths that fail. One of the causes below follows as a detail. (diagnostics/failures.py)

    FAILED_BENCHMARK_PATHS = Wording(
        "{count:,} of {total:,} benchmark paths of {method} overflowed or became undefined."
    )
    FAILED_AFTER_DECIDING = Wording("They had decided every quantity by then.")
    FAILED_COARSE_PATHS = Wording(
        "Paths of {method} that overflowed or became undefined: {counts}, of {total:,}. Those "
        "errors are undefined, since no path is dropped."
    )

    UNDEFINED_START = Wording(
        "On the first, {key} is undefined.", "Keep its draws inside the functions' domains."
    )
    UNDEFINED_COEFFICIENT = Wording("On the first, at k = {k}, {key} is undefined at {point}.")
    OVERFLOWED_COEFFICIENT = Wording("On the first, at k = {k}, {key} overflows at {point}.")
    UNDEFINED_STOP_OR_EVENT = Wording(
        "On the first, at k = {k}, {key} is undefined at t = {t:.4g}.",
        "Define it wherever a step can end, as sqrt(max(x, 0)) does for sqrt(x).",
    )
    UNDEFINED_OBSERVE = Wording(
        "On the first, at k = {k}, the states are finite, but observe is undefined at {point}.",
        "Observe an expression that is defined wherever the states go, or give them bounds inside "
        "its domain.",
    )
    OVERFLOWED_OBSERVE = Wording(
        "On the first, at k = {k}, the states are finite, but observe overflows at {point}.",
        "If the states should not go there, use a finer grid.",
    )

    # The remedies for an overflow (diagnostics/failures.py)

    JUMP_TOO_LARGE = Wording(
        "That jump is too large for a float.", "Temper or truncate the measure."
    )
    CURED_BY_IMPLICIT_STEPS = Wording(
        remedy="Give the method step: implicit, with which this path stays finite."
    )
    DRIFT_TOO_LARGE = Wording(
        "The drift pulls {state} back, but is too large for a float there, whatever the step.",
        "If a jump or the start took it so far, truncate the measure or let the drift grow more "
        "slowly far out. Otherwise use a finer grid.",
    )
    POSSIBLE_EXPLOSION = Wording(
        remedy="The solution itself may explode: then end the path before, as with sde.stop: "
        "{state} {sign} {far:g}. If it should not, the steps have run away: use a finer grid."
    )

    # The remedies for an undefined coefficient (diagnostics/domains.py)

    STEP_LEAVES_DOMAIN = Wording(
        remedy="Only a step takes {state} past {edge}, not the equation: set {key} to {bounds}."
    )
    SOLUTION_LEAVES_DOMAIN = Wording(
        "The equation itself takes {state} past {edge}, so no finer grid helps.",
        f"Either {_STOP_AT_THE_EDGE}, as sqrt(max({{state}}, 0)) does for sqrt({{state}}).",
    )
    EITHER_LEAVES_DOMAIN = Wording(
        remedy="If only a step takes {state} there, set {key} to {bounds}. If the solution goes "
        f"there too, {_STOP_AT_THE_EDGE}."
    )
    BOUNDS_TOO_WIDE = Wording("{key} let {state} reach that value.")
    MOVING_DOMAIN = Wording(
        "The edge of its domain moves, so no bounds follow it.",
        "Keep the function's argument inside, as in sqrt(max(..., 0)), or end the path there with "
        "sde.stop.",
    )
    UNKNOWN_DOMAIN = Wording(
        remedy="Change the formula, so that it is defined at all times, states and sizes that "
        "occur, or end the path before with sde.stop."
    )

    # Strong errors (convergence/caveats.py)

    ONE_PATH = Wording("One path gives no standard error.")
    UNSTABLE_GRID = Wording(
        _AMPLIFIES, "These grids are left out of the rates. Use finer ones.", label="unstable"
    )
    UNSTABLE_BENCHMARK = Wording(
        _AMPLIFIES,
        "Even the benchmark does. Raise grids.benchmark and grids.coarse.",
        label="unstable",
    )
    STABLE_IF_IMPLICIT = Wording(remedy="Or use step: implicit, which is stable there.")
    ROUNDING = Wording(
        "These errors are no larger than floating-point noise, so they give no rate.",
        "Either the scheme is exact here, or X is too large beside its changes: shift it to start "
        "near 0.",
        label="rounding",
    )
    HEAVY_TAIL = Wording(
        "A few paths carry these errors, so they may be too low and their standard errors too "
        "small.",
        label="heavy-tail",
    )
    MORE_PATHS_OR_LOWER_P = Wording(remedy="Use more paths, or a lower p.")
    HEAVY_LARGE_JUMPS = Wording(
        "The jumps have no moment of order 2p, so the standard errors mean little, however many "
        "paths there are.",
        "Lower p, or temper or truncate the measure.",
        label="heavy-tail",
    )
    HEAVY_EARLY_JUMPS = Wording(
        "The earliest jumps are so large that these errors have no moment of order 2p, so their "
        "standard errors may be too small.",
        "Lower p.",
        label="heavy-tail",
    )
    MOMENT_EXPLOSION = Wording(
        "Under this random volatility or rate the moment of order 2p explodes before T, so the "
        "standard errors mean little.",
        "Lower p, or observe a logarithm.",
        label="heavy-tail",
    )
    SMALL_LOOPS = Wording(
        "The published average of the loops' norms is too low: it falls short of the norm over all "
        "paths by more than its standard error.",
        "Use fewer loops of more paths.",
        label="heavy-tail",
    )
    CLOSE_GRIDS = Wording(
        f"{_HIDES}: its steps are not much shorter than theirs, since the grids are close.",
        "Raise grids.benchmark to {k} or more.",
        label="near-benchmark",
    )
    SHARED_JUMP_NODES = Wording(
        f"{_HIDES}: its steps are not much shorter than theirs, since the large jumps are nodes of "
        "both.",
        "Raise grids.benchmark to {k} or more.",
        label="near-benchmark",
    )
    SHARED_GAUSSIAN_TERM = Wording(
        f"{_HIDES}, since both paths use its Gaussian term for the smallest jumps.",
        label="near-benchmark",
    )
    USE_COUPLED_PROTOCOL = Wording(remedy="Use protocol: coupled.")
    USE_SHARED_REFERENCE = Wording(remedy="Use reference: shared.")
    USE_FINER_REFERENCE = Wording(remedy="Give the reference a smaller cutoff.")
    USE_TRANSPORT = Wording(remedy="Or use coupling: transport.")

    # Weak errors (outcomes/weak.py)

    WEAK_ROUNDING = Wording(
        "These errors are floating-point noise: the scheme is exact for this quantity.",
        label="rounding",
    )
    WEAK_HEAVY_TAIL = Wording(
        "A few paths carry these expectations, so their standard errors may be too small.",
        label="heavy-tail",
    )
    MORE_PATHS_OR_BOUND = Wording(remedy="Use more paths, or bound the quantity.")
    WEAK_NEAR_BENCHMARK = Wording(
        "The benchmark's own weak error is more than a tenth of these.",
        "Raise grids.benchmark, or give the quantity's exact value.",
        label="near-benchmark",
    )
    UNDEFINED_WEAK_ERROR = Wording(
        "{quantity} is infinite or undefined on some paths, and so is its weak error."
    )
    CUTTING_LEFT_OUT = Wording(
        "The weak errors of {where} are {meaning}. A cruder cutoff can then look better.",
        "To count the cutting too, use {setting}, or give the quantity's exact value.",
    )

    # Simulations (simulation/caveats.py)

    UNSTABLE_SIMULATION = Wording(_AMPLIFIES, "Raise grids.benchmark.", label="unstable")
    ABSENT_MOMENT = Wording(
        "It is infinite or does not exist, since {reason}.",
        "So no value is printed: read the quartiles.",
        label="heavy-tail",
        subject="the {moment} of {where}",
    )
    ABSENT_MEAN_OF_A_QUANTITY = Wording(
        "It is infinite or does not exist, since {reason}. So no value is printed.",
        label="heavy-tail",
        subject="the mean of the quantity {where}",
    )
    HEAVY_MOMENT = Wording(
        "Rare large values carry it, so it may be far off and its standard error too small.",
        label="heavy-tail",
        subject="the {moment} of {where}",
    )
    MORE_PATHS_OR_QUARTILES = Wording(remedy="Use more paths, or read the quartiles.")
    LOST_VARIANCE = Wording(
        "The published protocol loses part of the driver's variance: {losses}. So these values do "
        "not have the equation's law.",
        "For that, use protocol: coupled.",
    )

    # Jumps that no grid draws. One of the two causes follows. (diagnostics/lost_jumps.py)

    LOST_JUMPS_OF_A_MEAN = Wording(label="lost-jumps", subject="the mean of {where}")
    LOST_JUMPS = _unmet("lost-jumps")
    JUMPS_TOO_SMALL = Wording(
        "It depends on jumps of {key} below {radius:.0e}, which are lost to rounding, and many "
        "paths have no larger one.",
        "Keep it from telling such values apart, as log(x + 1e-12) does.",
    )
    JUMPS_TOO_MANY = Wording(
        "It depends on single jumps of {key}, and most of its {jumps:.2g} on a path are not drawn.",
        "Draw them all with `methods: {{all: {{cutting: fixed, eps: 1e-30}}}}`, which is slow, or "
        "start with a smaller count or a shorter T.",
    )

    # Quantiles (simulation/quantiles.py)

    FEW_PATHS = Wording(
        "With fewer than {enough} paths beyond one, standard errors are rough, and with fewer than "
        "{fewest} no value is given.",
        "Use {paths:,} paths or more.",
        label="few-paths",
        subject="the quantiles {where}",
    )
    ATOM = _of_quantiles(
        "atom",
        "Many paths share one value there. The quantile is exact, or off by a whole gap between "
        "such values. The mean beyond takes only as much of an atom as fills the share.",
    )
    HEAVY_MEAN_BEYOND = _of_quantiles(
        "heavy-tail",
        "Rare large values carry the mean beyond, so it may be far off and its standard error too "
        "small. The quantile is sound.",
    )
    NO_MEAN_BEYOND = _of_quantiles(
        "no-mean",
        "That tail has no mean, since the jumps or a random volatility make it too heavy, or some "
        "values are infinite. So no mean beyond is given.",
    )
    UNDEFINED_QUANTILE = _of_quantiles(
        "undefined", "Some paths have no value, and no path is dropped."
    )

    # Quantiles to a tolerance (simulation/precision.py)

    QUANTILE_OUT_OF_REACH = _of_quantiles(
        "imprecise",
        "The tolerance would take more than {limit:,} paths, which is the limit for so many "
        "states, quantities and times. Loosen it, or ask for fewer of those.",
    )
    QUANTILE_NEAR_ZERO = _of_quantiles(
        "imprecise",
        "They cannot be told from 0, so no percentage of them can be met. Give the tolerance as a "
        "number.",
    )
    QUANTILE_BETWEEN_ATOMS = _of_quantiles(
        "imprecise",
        "The level lies at the step between two values that many paths share, and more paths may "
        "never decide between them. Move the level a little.",
    )
    GRID_SHIFTS_A_QUANTILE = Wording(
        "The grid k = {k} shifts them by up to about {ratio:.2g} times the tolerance, which their "
        "standard errors leave out.",
        "Set grids.benchmark to {needed} or more.",
        label="grid-bias",
        subject="the quantiles of {where}",
    )

    # The grid that `simulate` chooses (simulation/grid.py)

    GRID_OUT_OF_REACH = Wording(
        "No grid that {where} can afford resolves this equation.", _COMPARE_GRIDS
    )
    GRIDS_DISAGREE = Wording(
        "No grid up to k = {last_k} was seen to resolve {where}: neighbouring grids still disagree "
        "on the paths.",
        _COMPARE_GRIDS,
    )
    GRIDS_FAIL = Wording(
        "No grid up to k = {last_k} was seen to resolve {where}: some paths overflow or become "
        "undefined.",
        _COMPARE_GRIDS,
    )
    GRID_SHIFTS_THE_LAW = Wording(
        "At k = {k}, the step still shifts {where} noticeably, beside the spread of the paths.",
        "Set a higher grids.benchmark, or use estimate for a mean.",
    )

    # Rounding (diagnostics/rounding.py)

    ROUNDED_STEPS = Wording(
        "The start of {where} is so large beside its steps that floating point distorts them.",
        "Shift that state, so that it starts near 0.",
    )

    # Estimates (mlmc/caveats.py)

    CUTOFF_BY_LEVEL = Wording(
        "The cutoff of {method} is chosen level by level, in place of the one given: the bias of a "
        "fixed one would never fall."
    )
    COUPLED_PROTOCOL = Wording(
        "estimate uses the coupled protocol: the published one has the wrong law."
    )
    HEAVY_ESTIMATE = _unmet(
        "heavy-tail",
        "Its variance looks infinite, or hangs on very few paths, so the standard error means "
        "little.",
        "Bound the quantity, as with min(..., 1000), or temper the measure.",
    )
    NO_VARIANCE = _unmet(
        "heavy-tail",
        "Its variance looks infinite, since {reason}. So the standard error means little.",
        "Bound the quantity, as with min(..., 1000), or take a put in place of a call.",
    )
    NEVER_SEEN = _unmet(
        "never-seen",
        "It depends on an event that is too rare to have been seen in these paths.",
        "Give a larger tolerance, as a number. Or see which rare events are within reach, in "
        "docs/expectations.md.",
    )
    BIAS = _unmet(
        "bias",
        "The corrections of finer levels hardly fall, so the bias cannot be brought down.",
        "The coefficients or the quantity may be too rough; with small_jumps: omit, try gaussian. "
        "If it is decided long before T, shorten T.",
    )
    INCONSISTENT = _unmet(
        "inconsistent",
        "Two levels share a grid and disagree on its mean, even with many more paths. The value "
        "may hang on paths that are too rare for either.",
    )
    LIMIT = _unmet(
        "limit",
        "That would pass a limit: 10^10 paths on a level, about a day of one core, 2^26 steps or "
        "10^7 jumps.",
        "Ask for a larger tolerance.",
    )
    NO_DERIVATIVE = _unmet(
        "no-derivative",
        "Its differences do not settle as their step shrinks. The expectation may have a kink, a "
        "jump or an infinite slope at this value of the parameter.",
        "Try a value beside it. If the derivative may be 0, give the tolerance as a number.",
    )
    FAR_OUT_IN_A_FAMILY = _unmet(
        "near-zero",
        "Its value is so near 0 that a share of it would take far longer than the rest of its "
        "family.",
        "Give the tolerance as a number, or ask for it as a quantity of its own.",
    )
    NEAR_ZERO = _unmet(
        "near-zero",
        "Its value is 0, or too small to be told from 0, so no share of it can be met.",
        "Give the tolerance as a number.",
    )
    FROZEN_STATE = _unmet(
        "rounding",
        "A state is so large beside its moves that floating point loses them.",
        "Shift that state, so that it starts near 0.",
    )
    CAP = _unmet("cap", f"{_PASSED_CAP} on some paths, which then jumped too seldom.")
    UNDEFINED_QUANTITY = _unmet(
        "undefined",
        "It is infinite or undefined on some paths.",
        "If first(...) may never come, write min(first(...), T), with a T that nearly all paths "
        "need no longer than.",
    )
    FAILED_PATHS = _unmet("undefined", "Some paths fail.")
    UNRESOLVED = _unmet(
        "bias",
        "Even a grid of 2^{k} steps disagrees with other grids on the paths, so no bias can be "
        "measured.",
        "The equation may be too stiff for it. If all is decided long before T, shorten T. If it "
        "explodes, end its paths with sde.stop.",
    )
    TOO_NARROW = _unmet(
        "bias",
        "A narrow feature in a coefficient, or a small target, needs 2^{k} steps: too many.",
        "If paths end long before T, shorten T.",
    )
    OUT_OF_REACH = _unmet(
        "limit",
        "No affordable grid resolves the equation. A coefficient may have a window or a wave that "
        "is too narrow beside T, or the cutting may need too many jumps.",
    )
    TRY_IMPLICIT_STEPS = Wording(
        remedy="Under this steep drift, step: {step} may be the cause: try step: implicit."
    )
