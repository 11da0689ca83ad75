"""Each method's cutoff as a function of time, on the finest coarse grid of a run."""

import numpy as np
import pandas as pd

from levysim.plan.plan import Plan

REFERENCE = ""  # stands for a shared reference in the column `method`
# These shares of T are dense near 0, where a dynamic cutoff bends most.
_TIMES = np.concatenate([np.geomspace(1e-4, 4e-3, 8), np.linspace(0.005, 1, 200)])
_MOST_KINKS = 1000  # a figure has no more pixels across


def curves(plan: Plan) -> pd.DataFrame:
    """Return the columns `method, driver, side, t, cutoff`. A side without jumps has no rows."""
    sde = plan.study.sde
    cuttings = {each.method.name: each.scheme.grids[1].cutting for each in plan.methods}
    if plan.reference:
        cuttings[REFERENCE] = plan.reference.cutting
    parts = []
    for term, measure in zip(sde.jump_terms, sde.measures.members, strict=True):
        for name, cutting in cuttings.items():
            kinks = cutting.kinks(measure)
            kinks = kinks[(kinks > _TIMES[0] * sde.horizon) & (kinks < sde.horizon)]
            s = np.union1d(_TIMES * sde.horizon, kinks[:: 1 + len(kinks) // _MOST_KINKS])
            for sign, side in measure:
                with np.errstate(all="ignore"):
                    cutoff = cutting.cutoff(side, s)
                labels = {"method": name, "driver": term.name, "side": "+" if sign > 0 else "-"}
                parts.append(pd.DataFrame(labels | {"t": sde.t0 + s, "cutoff": cutoff}))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
