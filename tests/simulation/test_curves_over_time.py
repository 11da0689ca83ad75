"""curves.csv and its figure."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SCORE, SEED

import levysim

PATHS = 20_000


def simulated(out=None, paths=PATHS, **config):
    sampling = {"grids": {"benchmark": 2}, "monte_carlo": {"paths": paths, "seed": SEED}}
    return levysim.simulate(config | sampling, out=out)


def test_the_curves_of_a_brownian_motion_with_drift(tmp_path, no_figures):
    outcome = simulated(
        tmp_path,
        sde={"states": {"c": {"x0": 7}, "y": {"drift": 2, "diffusion": 1}}, "t0": 1, "T": 2},
        times={"from": 1, "to": 2, "count": 4},
        quantiles=[0.05, 0.9],
        quantities={"square": "y^2", "peak": "sup(y)", "discounted": "exp(-T) * y"},
    )
    curves = pd.read_csv(tmp_path / "curves.csv")
    pd.testing.assert_frame_equal(curves, outcome.curves)
    assert list(curves) == ["method", "quantity", "t", "mean", "se", "q0.05", "q0.9"]
    assert list(curves["quantity"].unique()) == ["c", "y", "square"]

    y, square = (curves[curves["quantity"] == name] for name in ("y", "square"))
    s = np.linspace(0, 1, 4)
    assert (abs(y["mean"] - 2 * s) <= SCORE * y["se"]).all()
    assert (abs(square["mean"] - (4 * s**2 + s)) <= SCORE * square["se"]).all()
    assert y["se"].to_numpy() == pytest.approx(np.sqrt(s / PATHS), rel=SCORE / math.sqrt(2 * PATHS))
    for level in (0.05, 0.9):
        z = stats.norm.ppf(level)
        se = np.sqrt(s * level * (1 - level) / PATHS) / stats.norm.pdf(z)
        assert (abs(y[f"q{level}"] - 2 * s - z * np.sqrt(s)) <= SCORE * se).all()

    drawn = [line.get_ydata() for line in levysim.plot(outcome).axes[1].lines]
    np.testing.assert_allclose(drawn, y[["mean", "q0.05", "q0.9"]].T)


@pytest.mark.filterwarnings("ignore")
def test_no_curve_has_what_does_not_exist_or_what_too_few_paths_show():
    measure = {"type": "stable", "alpha": 0.8}
    sde = {"jump": "z", "compensate": "small"}
    curves = simulated(
        sde=sde, measure=measure, times=0.5, quantiles=[0.5, 0.999], paths=500
    ).curves
    assert curves[["mean", "se", "q0.999"]].isna().all(axis=None) and curves["q0.5"].notna().all()
