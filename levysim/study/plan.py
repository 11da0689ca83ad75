"""The plan that is made from a study's settings, once. Simulates nothing."""

import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from levysim.engines.solver import Solver
from levysim.model.controls import Control
from levysim.model.integrals.table import collected_misfits
from levysim.study import refusals
from levysim.study.cutoffs import cuttings
from levysim.study.method_plan import (
    Draft,
    Finest,
    MethodPlan,
    completed,
    draft,
    with_blocks_by_jumps,
)
from levysim.study.reference import Reference, shared_reference
from levysim.study.settings import Method, Settings


class Plan:
    """Every method of a study, ready to run. Raises `SettingError` if the study cannot run."""

    def __init__(self, study: Settings) -> None:
        self.study = study
        self.reference: Reference | None = None
        self._solvers: dict[tuple[str, tuple[Control, ...]], Solver] = {}
        self._lock = threading.Lock()
        with np.errstate(all="ignore"), collected_misfits() as self.misfits:
            refusals.refuse_what_cannot_start(study.sde)
            self.methods = tuple(self._planned_methods())

    def _planned_methods(self) -> list[MethodPlan]:
        study = self.study
        # With no coarse grid there is no error to measure, and the paths are the method's own.
        finest = Finest(is_the_methods_own=not study.coarse)
        if not (study.shared_reference and study.coarse):
            drafts = self._drafts(study.methods, study.ks)
            return [
                completed(method, method.cuttings[study.benchmark], finest) for method in drafts
            ]

        drafts = with_blocks_by_jumps(self._drafts(study.methods, study.ks[1:]))
        with refusals.integrating_over_sizes(study.sde):
            self.reference = shared_reference(study, drafts)
        return [completed(method, self.reference.cutting, finest) for method in drafts]

    def _drafts(self, methods: Sequence[Method], ks: Sequence[int]) -> list[Draft]:
        return [draft(self.study, method, cuttings(self.study, method, ks)) for method in methods]

    def solver(self, engine: str, controls: tuple[Control, ...] = ()) -> Solver:
        """Compiled once, however many threads ask. `controls` do not change its paths."""
        with self._lock:
            if (engine, controls) not in self._solvers:
                self._solvers[engine, controls] = solver_of(self.methods, engine, controls)
            return self._solvers[engine, controls]


def solver_of(
    methods: Sequence[MethodPlan], engine: str, controls: tuple[Control, ...] = ()
) -> Solver:
    schemes = [replace(method.scheme, controls=controls) for method in methods]
    transports = {
        place: transport
        for place, method in enumerate(methods)
        if (transport := method.transport())
    }
    return Solver(schemes, transports, engine)
