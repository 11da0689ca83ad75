"""A pilot run draws the very paths that the job draws."""

import numpy as np
from support import study

from levysim.execution.chunks import Samples, simulate_chunk
from levysim.execution.pilot import benchmark_alone, pilot_run

PATHS = [3, 17]


def test_a_study_and_one_of_its_methods_give_the_jobs_paths():
    plan = study().plan
    chunk = simulate_chunk(plan, "numpy", range(20))
    of_the_study = Samples.of(plan.study, pilot_run(plan, "numpy", PATHS))
    for again, drawn in zip(of_the_study, chunk, strict=True):
        np.testing.assert_array_equal(again, drawn[..., PATHS])

    method = plan.methods[1]
    np.testing.assert_array_equal(
        pilot_run(method, "numpy", PATHS).errors[0], of_the_study.errors[1]
    )
    alone = pilot_run(benchmark_alone(method), "numpy", PATHS)
    np.testing.assert_array_equal(alone.terminal[0], of_the_study.terminal[1])
    assert not alone.errors.size
