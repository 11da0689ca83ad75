"""The figures of weak errors, and of a multilevel estimate's levels."""

import numpy as np
from matplotlib.figure import Figure

from levysim.analysis.multilevel.estimates import Estimates
from levysim.analysis.results import Results
from levysim.analysis.strong.statistics import NORMAL_95
from levysim.report import axes, style
from levysim.report.document import rate_text

_MOST_SERIES = 16
_LEVEL_PANELS = {
    "mean": "size of the mean, ± 2 s.e.",
    "variance": "variance of a sample",
    "kurtosis": "kurtosis",
    "cost": "cost of a sample, nominal µs",
    "samples": "samples",
}


def weak(results: Results) -> Figure:
    """Errors with their 95% bars. One that is lost in the noise shows as a bound."""
    quantities = results.weak_errors.groupby("quantity", sort=False)
    figure, panels = style.panels(len(quantities), size=(3.9, 3.4 + 0.15 * len(results.methods)))
    for panel, (name, rows) in zip(panels, quantities, strict=True):
        handles, labels = [], []
        rates = results.weak_rates[results.weak_rates["quantity"] == name]
        for index, rate in enumerate(rates.itertuples()):
            own = rows[rows["method"] == rate.method]
            clear = own[own["bound"].isna() & own["error"].abs().between(*axes.DRAWABLE)]
            sizes, reach = clear["error"].abs(), NORMAL_95 * clear["error_se"]
            handles.append(axes.curve(panel, index, clear["n"], sizes, clear["caveat"]))
            panel.vlines(clear["n"], sizes - reach, sizes + reach, style.colour(index))
            lost = own[own["bound"].between(*axes.DRAWABLE)]
            panel.plot(lost["n"], lost["bound"], **style.series(index, marker=7, linestyle=""))
            labels.append(f"{style.shortened(rate.method)}: rate {rate_text(rate)}")
        if rows["bound"].notna().any():
            handles += panel.plot([], [], color=style.GREY, marker=7, linestyle="")
            labels.append("lost in the noise: a 95% bound")
        axes.add_key(panel, rows["caveat"][rows["bound"].isna()], handles, labels)
        axes.finish(panel, sorted(set(rows["k"])), "every error is zero or undefined")
        panel.set_title(style.shortened(name), fontsize=10, parse_math=False)
        panel.set_ylabel("size of the weak error")
        axes.legend_below(panel, handles, labels)
    style.title(figure, axes.caption(results.config, "weak errors, 95% bars"))
    return figure


def levels(outcome: Estimates) -> Figure:
    """The first level stands alone. The line joins the corrections."""
    figure, (*panels, key) = style.panels(len(_LEVEL_PANELS) + 1)
    series = list(outcome.levels.groupby(["quantity", "method"], sort=False))[:_MOST_SERIES]
    ks = list(range(outcome.levels["k"].min(), outcome.levels["k"].max() + 1))
    for panel, (column, label) in zip(panels, _LEVEL_PANELS.items(), strict=True):
        for index, (_, rows) in enumerate(series):
            n, sizes = 2.0 ** rows["k"].to_numpy(), rows[column].abs()
            sizes = sizes.where(sizes.between(*axes.DRAWABLE)).to_numpy(float)
            for part in (slice(1), slice(1, None)):
                if np.isfinite(sizes[part]).any():
                    panel.plot(n[part], sizes[part], **style.series(index))
            if column == "mean":
                reach = 2 * rows["se"].to_numpy()
                panel.vlines(
                    n, np.maximum(sizes - reach, sizes / 10), sizes + reach, style.colour(index)
                )
        axes.finish(panel, ks, "zero or undefined")
        panel.set_ylabel(label)
    key.axis("off")
    handles = [key.plot([], [], **style.series(index))[0] for index in range(len(series))]
    labels = [
        f"{style.shortened(name)} by {style.shortened(method)}" for (name, method), _ in series
    ]
    style.legend(key, handles, labels, loc="center left")
    style.title(
        figure, axes.caption(outcome.config, "the first level (alone) and the corrections (lines)")
    )
    return figure
