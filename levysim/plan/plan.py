"""The plan of a study: each method's scheme and tables, made once. Only weights need any paths."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from levysim.numerics.table import collected_misfits
from levysim.plan import refusals
from levysim.plan.cutoffs import cuttings
from levysim.plan.equalities import refuse_equalities
from levysim.plan.method import (
    FinestGrid,
    MethodPlan,
    PartialPlan,
    complete_plan,
    partial_plan,
    with_blocks_by_jumps,
)
from levysim.plan.reference import Reference, shared_reference
from levysim.plan.settings import Method, Settings
from levysim.plan.solver import Solver
from levysim.plan.weights import with_weights
from levysim.scheme.control_variates import Control


class Plan:
    """Every method of a study, ready to run. Raises `SettingError` if the study cannot run."""

    def __init__(self, study: Settings) -> None:
        refuse_equalities(study)
        self.study = study = with_weights(study)
        self.reference: Reference | None = None
        self._solvers: dict[tuple[str, tuple[Control, ...]], Solver] = {}
        self._lock = threading.Lock()
        with np.errstate(all="ignore"), collected_misfits() as self.misfits:
            refusals.refuse_what_cannot_start(study.sde)
            self.methods = tuple(self._planned_methods())
            processes = chain(
                *(method.driver_integrals.process_of.items() for method in self.methods)
            )
            self.unresolved = refusals.unresolved_integrals(study.sde, processes, self.misfits)

    def _planned_methods(self) -> list[MethodPlan]:
        study = self.study
        # With no coarse grid there is no error to measure, and the paths are the method's own.
        finest = FinestGrid(is_the_methods_own=not study.coarse)
        if not (study.shared_reference and study.coarse):
            plans = self._partial_plans(study.methods, study.ks)
            return [
                complete_plan(method, method.cuttings[study.benchmark], finest) for method in plans
            ]

        plans = with_blocks_by_jumps(self._partial_plans(study.methods, study.ks[1:]))
        with refusals.integrating_over_sizes(study.sde):
            self.reference = shared_reference(study, plans)
        return [complete_plan(method, self.reference.cutting, finest) for method in plans]

    def _partial_plans(self, methods: Sequence[Method], ks: Sequence[int]) -> list[PartialPlan]:
        return [
            partial_plan(self.study, method, cuttings(self.study, method, ks)) for method in methods
        ]

    def solver(self, engine: str, controls: tuple[Control, ...] = ()) -> Solver:
        """Return the solver, which is compiled once however many threads ask.

        `controls` do not change its paths.
        """
        with self._lock:
            if (engine, controls) not in self._solvers:
                self._solvers[engine, controls] = solver_of(self.methods, engine, controls)
            return self._solvers[engine, controls]


def solver_of(
    methods: Sequence[MethodPlan], engine: str, controls: tuple[Control, ...] = ()
) -> Solver:
    """Compile a solver for these methods."""
    schemes = [replace(method.scheme, controls=controls) for method in methods]
    transports = {
        index: transport
        for index, method in enumerate(methods)
        if (transport := method.transport())
    }
    return Solver(schemes, transports, engine)
