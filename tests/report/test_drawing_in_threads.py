"""matplotlib's settings are the whole process's, and several threads may draw."""

import threading
from concurrent.futures import ThreadPoolExecutor

import matplotlib

from levysim.report import style

USERS = {"font.size": 31.0, "lines.linewidth": 7.0}
PATIENCE = 0.2  # seconds for which one thread waits for the other to overlap it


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
