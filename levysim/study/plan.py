"""A study, and the plan that is made from it once. Simulates nothing."""

import threading
from collections.abc import Sequence

import numpy as np

from levysim.engines.solver import Solver
from levysim.model.integrals.table import collected_misfits
from levysim.study import refusals
from levysim.study.cutoffs import cuttings
from levysim.study.method_plan import completed, draft, with_blocks_by_jumps
from levysim.study.reference import Reference, shared_reference
from levysim.study.settings import Method, Settings


class Plan:
    """Every method of a study, ready to run. Raises `SettingError` if the study cannot run."""

    def __init__(self, study: Settings, only: int | None = None) -> None:
        """With `only`, the other methods serve just to be matched."""
        self.study = study
        self._solvers: dict[str, Solver] = {}
        self._lock = threading.Lock()
        with np.errstate(all="ignore"), collected_misfits() as self.misfits:
            refusals.refuse_what_cannot_start(study)
            self._plan_methods(study, study.methods if only is None else [study.methods[only]])

    def _plan_methods(self, study: Settings, methods: Sequence[Method]) -> None:
        is_shared = study.shared_reference and study.coarse
        ks = study.ks[1:] if is_shared else study.ks
        drafts = [draft(study, method, cuttings(study, method, ks)) for method in methods]
        self.reference: Reference | None = None
        if is_shared or study.is_level:
            drafts = with_blocks_by_jumps(drafts)
        if is_shared:
            with refusals.integrating_over_sizes():
                self.reference = shared_reference(study, drafts)
        self.methods = tuple(
            completed(own, self.reference.cutting if self.reference else own.cuttings[ks[0]])
            for own in drafts
        )

    def solver(self, engine: str) -> Solver:
        """Compiled once, however many threads ask."""
        with self._lock:
            if engine not in self._solvers:
                blocks = {
                    (i, grid): own
                    for i, method in enumerate(self.methods)
                    for grid, own in method.blocks().items()
                }
                self._solvers[engine] = Solver([m.scheme for m in self.methods], blocks, engine)
            return self._solvers[engine]
