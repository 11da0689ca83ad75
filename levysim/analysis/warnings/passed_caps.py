"""Paths whose intensity has passed its cap, and which therefore jumped too seldom."""

from levysim.model.sde import Sde
from levysim.runs.caps import are_passed
from levysim.runs.chunks import Samples
from levysim.study.settings import Settings

REMEDY = (
    "The cap is at its limit, since it sets the cost of every path. Bound the intensity, as with "
    "min(..., 1000), or end such paths with sde.stop."
)


def named(sde: Sde, driver: int) -> str:
    key = ".".join((*sde.jump_terms[driver].key, "intensity"))
    return f"{key} passed its cap of {sde.intensities[driver].cap:.3g}"


def warnings(study: Settings, samples: Samples) -> list[str]:
    """The benchmark sets the caps, so a coarse grid may pass one without raising it."""
    found = []
    passed = are_passed(samples.highest_shares)
    for place, driver in enumerate(study.sde.intensities):
        counts = passed[:, :, place].any(axis=0).sum(axis=-1)  # by grid
        if not counts.any():
            continue
        grid = int(counts.nonzero()[0][0])
        what = (
            f"cap: {named(study.sde, driver)} on {counts[grid]:,} of {study.paths:,} paths at "
            f"k = {study.ks[grid]}, which then jumped too seldom."
        )
        consequence = "The benchmark stayed below it, so only such coarse grids' errors change."
        found.append(f"{what} {consequence if grid else REMEDY}")
    return found
