"""Outcomes as HTML, for notebooks. Importing this module registers how each kind is shown."""

import sys
from collections.abc import Iterable
from html import escape

from levysim.mlmc.estimates import Estimates
from levysim.outcomes.sweeps import SweepResults
from levysim.report import simulations, summary, sweeps
from levysim.report.document import Block, Bullets, Command, Paragraph, TextTable
from levysim.simulation.paths import Simulation
from levysim.storage.results import Results, as_html


def is_running_in_a_kernel() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _page(blocks: Iterable[Block]) -> str:
    # The classes keep Jupyter's MathJax away from a name with a dollar sign.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(_html, blocks))}</div>'


def _html(block: Block) -> str:
    def row(tag: str, cells: list[str]) -> str:
        tagged = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)
        return f"<tr>{tagged}</tr>"

    match block:
        case TextTable(caption, header, rows):
            body = "".join(row("td", cells) for cells in rows)
            table = f"<table><thead>{row('th', header)}</thead><tbody>{body}</tbody></table>"
            return f"<p>{escape(caption)}</p>{table}"
        case Bullets(items, is_warning):
            lead = "<b>Warning.</b> " if is_warning else ""
            entries = "".join(f"<li>{lead}{escape(item)}</li>" for item in items)
            return f"<ul>{entries}</ul>"
        case Command(text):
            return f"<pre>{escape(text)}</pre>"
        case Paragraph(text):
            return f"<p>{escape(text)}</p>"
    return ""


as_html.register(Results, lambda outcome: _page(summary.in_full(outcome)))
as_html.register(Simulation, lambda outcome: _page(simulations.blocks(outcome)))
as_html.register(Estimates, lambda outcome: _page(summary.of_estimates(outcome)))
as_html.register(SweepResults, lambda outcome: _page(sweeps.in_full(outcome)))
