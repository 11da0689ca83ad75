"""Figures have the paper's symbols, whatever the user's Matplotlib settings are."""

import os

import matplotlib
from support import cli, study

import levysim


def test_figures_use_the_papers_symbols():
    figure = levysim.plot(levysim.run(study(title="alpha 1.5, eps 0.2, steps")))
    assert figure.get_suptitle().startswith("α 1.5, ε 0.2, steps")


def test_the_users_matplotlib_settings_do_not_reach_the_figures(tmp_path, write_config):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nfont.family: No Such Font\n")
    environment = os.environ | {"MPLBACKEND": "no-such-backend"}
    done = cli("run", write_config(), cwd=tmp_path, env=environment)
    assert done.returncode == 0 and "font" not in done.stderr, done.stderr

    with matplotlib.rc_context({"text.usetex": True}):
        levysim.plot(levysim.read_results(tmp_path / "results/s")).savefig(tmp_path / "own.png")
        assert matplotlib.rcParams["text.usetex"]
