"""Numbers as a report prints them."""

import numpy as np
import pytest

from levysim.report.document import with_error


@pytest.mark.parametrize(
    ("value", "se", "text"),
    [
        (0.123456, 0.00123, "0.1235 ± 0.0012"),
        (-1332.1, 0.115, "-1332.10 ± 0.12"),
        (1.234e-7, 5.6e-9, "(1.234 ± 0.056)e-7"),
        (2.5e9, 3e8, "(2.50 ± 0.30)e9"),
        (0.0, 0.0, "0 ± 0"),
        (0.5, np.nan, "0.5 ± ?"),
        (np.nan, np.nan, "undefined"),
    ],
)
def test_numbers_are_printed_with_their_uncertainty(value, se, text):
    assert with_error(value, se) == text
