"""What a report says of a sweep."""

from support import AR, OMIT, study

import levysim
from levysim.report import sweeps as report


def test_no_cutoff_is_called_best_by_an_error_that_leaves_the_cutting_out():
    def sentences(**changes):
        swept = levysim.run(
            study(methods={"AR": AR | OMIT}, paths=500, **changes),
            sweep={"methods.AR.eps": [0.05, 0.9]},
        )
        return str(report.reading(swept))

    assert "No value is called best" in sentences()
    assert "best point for AR is methods.AR.eps = 0.05" in sentences(reference="shared")
