"""The figures that only the paper's report has: two pictures of jumps, and the coupled errors."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from levysim.figures import errors, style
from levysim.paper.jump_picture import JumpPicture
from levysim.storage.results import Results

_PICTURED_K = 4  # a grid whose nodes can be told apart
_SHOWN_CUTOFFS = 3  # the largest size that is drawn, in cutoffs at T


def cutoffs(picture: JumpPicture, title: str) -> Figure:
    """Draw each method's cutoffs over the same jumps."""
    figure, panels = style.panels(len(picture.cutoffs), size=(4.8, 3.7))
    reach = _SHOWN_CUTOFFS * max(upper[-1] for upper, _ in picture.cutoffs.values())
    shown = np.abs(picture.sizes) < reach
    for index, (panel, name) in enumerate(zip(panels, picture.cutoffs, strict=True)):
        colour = style.colour(index)
        large = picture.large[name]
        upper, lower = picture.cutoffs[name]
        handles = [
            panel.scatter(picture.times[shown & large], picture.sizes[shown & large], 11, colour),
            panel.scatter(picture.times[~large], picture.sizes[~large], 3, style.GREY, lw=0),
            panel.plot(picture.curve_times, np.transpose([upper, lower]), color="black", lw=1.2)[0],
        ]
        panel.fill_between(picture.curve_times, lower, upper, color=colour, alpha=0.08, lw=0)
        panel.set(xlabel="time t", ylabel="jump size z", ylim=(-reach, reach))
        panel.set_title(f"{name}: {large.sum():,} large jumps", fontsize=10, parse_math=False)
        labels = ["large: simulated", "small: replaced", "cutoff"]
        entries = list(zip(handles, labels, strict=True))
        style.legend(panel, entries, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3)
    smallest = np.abs(picture.sizes).min(initial=reach)
    style.title(figure, f"{title}: one path's jumps of size {smallest:.1g} to {reach:.1g}")
    return figure


def time_grid(picture: JumpPicture, name: str, title: str) -> Figure:
    """Draw the regular times, the times of a method's large jumps, and the merged grid."""
    figure, (panel,) = style.panels(1, size=(7.0, 1.6))
    regular = np.linspace(0, picture.curve_times[-1], 2**_PICTURED_K + 1)
    jumps = picture.times[picture.large[name]]
    regular_row, jump_row, merged_row = 2, 1, 0
    kinds = [(regular, regular_row, "o"), (jumps, jump_row, "^")]
    for index, (times, row, marker) in enumerate(kinds):
        for height in (row, merged_row):
            heights = np.full(len(times), height)
            panel.plot(times, heights, marker, color=style.colour(index), markersize=5)
    labels = [f"grid times (k = {_PICTURED_K})", "jump times", "merged grid"]
    panel.set_yticks([regular_row, jump_row, merged_row], labels)
    panel.set(xlabel="time t", ylim=(-0.6, 2.6))
    style.title(figure, f"{title}: the jump-adapted grid of {name}")
    return figure


def coupled_errors(studies: Mapping[float, Results]) -> Figure:
    """Draw the errors for the lowest p, with a panel for each alpha."""
    figure, panels = style.panels(len(studies))
    for panel, (alpha, results) in zip(panels, studies.items(), strict=True):
        p = results.errors["p"].min()
        errors.draw_errors(panel, results, p)
        panel.set_title(f"α = {alpha}", fontsize=10)
        panel.set_ylabel(f"Lᵖ norm of the sup error, p = {p:g}")
    style.title(figure, "The paper's study under the coupled protocol, 95% bands")
    return figure
