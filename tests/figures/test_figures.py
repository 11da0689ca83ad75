"""Figures: their symbols and legends, empty panels, and the user's matplotlib settings."""

import io
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import pytest
from support import AR, cli, study, truncated

import levysim
from levysim.figures import style

USERS = {"font.size": 31.0, "lines.linewidth": 7.0}
PATIENCE = 0.2  # seconds for which one thread waits for the other to overlap it


def test_figures_use_the_papers_symbols():
    figure = levysim.plot(levysim.run(study(title="alpha 1.5, eps 0.2, steps")))
    assert figure.get_suptitle().startswith("α 1.5, ε 0.2, steps")


@pytest.mark.slow
def test_the_users_matplotlib_settings_do_not_reach_the_figures(tmp_path, write_config):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nfont.family: No Such Font\n")
    environment = os.environ | {"MPLBACKEND": "no-such-backend"}
    done = cli("run", write_config(), cwd=tmp_path, env=environment)
    assert done.returncode == 0 and "font" not in done.stderr, done.stderr

    with matplotlib.rc_context({"text.usetex": True}):
        levysim.plot(levysim.read_results(tmp_path / "results/s")).savefig(tmp_path / "own.png")
        assert matplotlib.rcParams["text.usetex"]


def test_overlapping_threads_draw_with_the_defaults_and_leave_the_users_settings():
    first_draws, second_draws, first_is_done = (threading.Event() for _ in range(3))

    def first():
        with style.default_settings():
            first_draws.set()
            second_draws.wait(PATIENCE)
        first_is_done.set()

    def second():
        first_draws.wait()
        with style.default_settings():
            second_draws.set()
            first_is_done.wait()
            return matplotlib.rcParams["font.size"]

    with matplotlib.rc_context(USERS), ThreadPoolExecutor(2) as pool:
        pool.submit(first)
        assert pool.submit(second).result() == matplotlib.rcParamsDefault["font.size"]
        assert {key: matplotlib.rcParams[key] for key in USERS} == USERS


def test_what_the_user_sets_while_a_figure_is_drawn_stays():
    meanwhile = {"font.size": 5.0, "axes.grid": True}
    with matplotlib.rc_context(USERS):
        with style.default_settings():
            matplotlib.rcParams.update(meanwhile)
        expected = USERS | meanwhile
        assert {key: matplotlib.rcParams[key] for key in expected} == expected


def words_in_panels(outcome, kind=None):
    figure = levysim.plot(outcome, kind)
    figure.savefig(io.BytesIO(), dpi=20)
    return {panel.get_ylabel(): text.get_text() for panel in figure.axes for text in panel.texts}


@pytest.mark.parametrize(("quantity", "has_means"), [("x", True), ("0 * x", False)])
def test_levels_without_variance_are_drawn(quantity, has_means):
    model = {"sde": {"drift": "-x", "x0": 1}, "quantities": {"q": quantity}}
    words = words_in_panels(levysim.estimate(model, 0.01), "levels")
    assert words["variance of a sample"] == "zero or undefined"
    assert ("size of the mean, ± 2 s.e." not in words) == has_means


def test_a_sweep_of_undefined_values_is_drawn():
    model = {"sde": {"drift": "x^3"}, "grids": {"benchmark": 5, "coarse": [2, 3]}}
    swept = levysim.run(model, sweep={"sde.x0": [30, 40]}, engine="numpy")
    assert set(words_in_panels(swept).values()) == {"undefined at every point"}


def legends(swept):
    panels = levysim.plot(swept).axes
    return [[text.get_text() for text in panel.get_legend().get_texts()] for panel in panels]


@pytest.mark.parametrize(
    ("ar_eps", "of_ar"), [(0.3, ["AR"]), ("match-jumps", ["AR, DC ε 0.2", "AR, DC ε 0.4"])]
)
def test_a_legend_gives_each_method_the_settings_that_it_depends_on(ar_eps, of_ar):
    methods = {"AR": AR | {"eps": ar_eps}, "DC": {"cutting": "dynamic", "eps": 0.2, "h": 0.1}}
    sweep = {"sde.x0": [0, 1], "methods.DC.eps": [0.2, 0.4]}
    swept = levysim.run(study(methods=methods, coarse=[2, 3]), sweep=sweep, engine="numpy")
    of_errors, of_ratios, _ = legends(swept)
    assert [label for label in of_errors if label.startswith("AR")] == of_ar
    assert {"DC, ε 0.2", "DC, ε 0.4"} <= set(of_errors)
    assert of_ratios[0] == "AR / DC, DC ε 0.2"


def test_a_legend_tells_apart_keys_that_end_alike():
    model = {"sde": {"states": {"a": {}, "b": {}}}, "quantities": {"q": "a + b"}}
    sweep = {"sde.states.a.x0": [0, 1], "sde.states.b.x0": [2]}
    assert legends(levysim.estimate(model, 0.1, sweep=sweep)) == [["Euler, b x0 2"]]


def test_cutoffs_are_drawn_by_driver_and_side_also_from_a_folder(tmp_path, no_figures):
    cutoff = {"plus": "0.1 * t", "minus": "1 / n"}
    model = {
        "sde": {"jump": {"J": "z", "K": "z"}, "t0": 1, "T": 3},
        "drivers": {"J": truncated(1), "K": truncated(0.5, c={"plus": 1, "minus": 0})},
        "methods": {"M": {"cutting": "custom", "cutoff": cutoff}},
        "grids": {"benchmark": 5, "coarse": [2, 3]},
        "monte_carlo": {"paths": 8},
    }
    fresh = levysim.run(model, out=tmp_path, engine="numpy")
    for results in (fresh, levysim.read_results(tmp_path)):
        panels = levysim.plot(results, "cutoffs").axes
        assert [panel.get_title() for panel in panels] == ["J: z > 0", "J: z < 0", "K: z > 0"]
        (t, plus), (_, minus), _ = (panel.lines[0].get_data() for panel in panels)
        assert t[-1] == 3 and plus == pytest.approx(0.1 * t) and minus == pytest.approx(1 / 8)


@pytest.mark.slow
def test_a_folder_shows_the_cutoffs_under_the_cap_that_its_run_reached(tmp_path, no_figures):
    raised = study(sde={"drift": 8}, measure=truncated(1, intensity="1 + x^2"), paths=8)
    fresh = levysim.run(raised, out=tmp_path)
    _, of_dc, *_ = levysim.plot(levysim.read_results(tmp_path), "cutoffs").axes[0].lines
    expected = fresh.cutoffs.query("method == 'DC' and side == '+'")["cutoff"]
    assert of_dc.get_ydata() == pytest.approx(expected.to_numpy())


def test_no_pdf_has_type_3_fonts(tmp_path):
    figure = levysim.plot(levysim.run(study()), "cutoffs")
    figure.savefig(tmp_path / "own.pdf")
    style.save(figure, tmp_path, "ours")
    for name in ("own.pdf", "ours.pdf"):
        content = (tmp_path / name).read_bytes()
        assert b"/FontFile2" in content and b"/Type3" not in content
    assert matplotlib.rcParams["pdf.fonttype"] == 3


def test_an_estimates_figure_shows_each_grids_value_and_the_answer():
    """Euler's scheme for x' = -x ends at (1 - 1/n)^n."""
    outcome = levysim.estimate({"sde": {"drift": "-x", "x0": 1}, "quantities": {"q": "x"}}, 0.001)
    (panel,) = levysim.plot(outcome).axes
    ks, values = panel.lines[0].get_data()
    assert len(ks) > 2 and values == pytest.approx((1 - 2.0**-ks) ** 2.0**ks)
    assert f"{outcome.estimates['value'][0]:.4g}" in panel.get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize(("drift", "has_levels"), [("1", False), ("-x", True)])
def test_levels_are_drawn_only_where_a_grid_corrects_another(tmp_path, drift, has_levels):
    model = {"sde": {"drift": drift, "x0": 1}, "quantities": {"q": "x"}}
    levysim.estimate(model, 0.01, out=tmp_path)
    assert (tmp_path / "estimates.png").exists()
    assert (tmp_path / "levels.png").exists() == has_levels
    assert ("levels.png" in (tmp_path / "report.md").read_text("utf-8")) == has_levels
