"""Checking each `intensity` against the whole equation, and giving it its first cap."""

from dataclasses import replace

import numpy as np

from levysim.config.sections import Section
from levysim.model.sde import JumpTerm, Sde


def with_first_caps(sde: Sde, root: Section) -> Sde:
    if not sde.intensities:
        return sde
    terms = list(sde.jump_terms)
    for driver, intensity in sde.intensities.items():
        _refuse_a_bad_start(sde, terms[driver], root)
        cap = intensity.first_cap(sde.probe)
        # `capped_at` takes a change of cap for a raise, and would lower the usual share.
        with_cap = replace(terms[driver], intensity=replace(intensity, cap=cap))
        terms[driver] = with_cap.capped_at(cap)
    return replace(sde, jump_terms=tuple(terms))


def _refuse_a_bad_start(sde: Sde, term: JumpTerm, root: Section) -> None:
    assert term.intensity
    values = term.intensity.expression.on_grid(t=0.0, **sde.probe.starts).ravel()
    if np.isnan(values).any():
        reason = "it is undefined at the start"
    elif np.isposinf(values).any():
        reason = "it is infinite at the start, and thinning needs a bound. Write min(..., 1000)"
    elif (values < 0).any():
        reason = f"it is {values.min():g} at the start. If that means no jumps, write max(..., 0)"
    else:
        return
    root.mistakes.add(root.values[term.key[0]], (*term.key, "intensity"), reason)
