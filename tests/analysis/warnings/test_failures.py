"""Paths that fail are counted, and their cause is named."""

import re

import numpy as np
import pytest
from support import AR, KOU, study, truncated

import levysim


@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_overflowed_paths_are_counted_and_never_averaged(engine):
    tested = study(sde={"jump": "sqrt(x) * z", "x0": 2}, measure=truncated(0.5), paths=300)
    results = levysim.run(tested, engine=engine)
    assert results.errors["overflowed"].between(1, 299).all()
    assert results.errors["error"].isna().all()
    lost = int(np.isnan(levysim.simulate(tested, engine=engine).terminal["AR"]).sum())
    assert any(note.startswith(f"{lost} of 300 benchmark paths of AR") for note in results.notes)


@pytest.mark.parametrize(
    ("sde", "benchmark", "cause"),
    [
        (
            {"drift": "log(1.5 - t)", "t0": 1, "T": 2},
            18,
            r"k = 18, sde.drift is undefined at t = 1.5,",
        ),
        ({"drift": "x^2", "x0": 3}, 8, r"sde.drift overflows.*may explode"),
        ({"jump": "sqrt(x) * z", "x0": 0.1}, 3, r"sde.jump is undefined at t = \S+, x = -"),
        (
            {"jump": "log(x + z)", "x0": 0.1, "compensate": "none"},
            3,
            r"sde.jump is undefined.*z = -",
        ),
    ],
)
def test_a_failure_names_its_cause(sde, benchmark, cause):
    methods = {"M": AR | {"eps": 1e-30}}
    tested = study(sde=sde, measure=KOU, methods=methods, benchmark=benchmark, coarse=[], paths=16)
    assert re.search(cause, " ".join(levysim.simulate(tested).notes))
