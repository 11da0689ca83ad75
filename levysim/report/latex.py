"""A run's errors as LaTeX tables, which need no package."""

import re
import unicodedata

import pandas as pd

from levysim.report import equations
from levysim.report.document import key_to_marks, marks, rate_text, with_error
from levysim.storage.results import MEANINGS, WHOLE, Results

ERRORS = "errors.tex"

_MOST_METHODS = 4  # side by side, within the text width of an article
_ESCAPES = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# pdfLaTeX has these letters only in formulas. Unicode spells lambda without its b.
_ESCAPES |= {
    letter: f"$\\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_ESCAPES |= dict(zip("ΓΔΘΛΞΠΣΦΨΩ", (_ESCAPES[each].title() for each in "γδθλξπσφψω"), strict=True))


def escaped(text: str) -> str:
    """Escape the text, so that LaTeX shows it as it is, on one line."""
    return " ".join(text.split()).translate(str.maketrans(_ESCAPES))


def errors(results: Results) -> str:
    """Write a table for each p, with a row for each grid and a column for each method."""
    methods = results.methods
    groups = [methods[i : i + _MOST_METHODS] for i in range(0, len(methods), _MOST_METHODS)]
    return "\n".join(_table(results, p, names) for p in results.config["p"] for names in groups)


def _table(results: Results, p: float, names: list[str]) -> str:
    def chosen(table: pd.DataFrame) -> pd.DataFrame:
        return table[(table["p"] == p) & table["method"].isin(names)]

    def line(*cells: str) -> str:
        return " & ".join(cells) + r" \\"

    errors, rates = chosen(results.errors), chosen(results.rates)
    lines = [
        r"\begin{table}",
        r"\centering\footnotesize",
        rf"\caption{{{_caption(results, p, errors)}}}",
        rf"\begin{{tabular}}{{r{'r' * len(names)}}}",
        r"\hline",
        line("$k$", *map(escaped, names)),
        r"\hline",
    ]
    for k, rows in errors.groupby("k"):
        cells = (_number(row.error, row.se) + marks(row.caveat) for row in rows.itertuples())
        lines.append(line(str(k), *cells))
    rate_cells = [
        rate_text(row).replace("-", "$-$") + marks(row.caveat) for row in rates.itertuples()
    ]
    lines += [r"\hline", line(r"rate (95\%)", *rate_cells), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", r"\end{table}", ""])


def _caption(results: Results, p: float, errors: pd.DataFrame) -> str:
    config = results.config
    title = f"{escaped(config['title']).removesuffix('.')}. " if "title" in config else ""
    caption = (
        f"{title}$L^{{{p:g}}}$ norm of the {escaped(equations.what_is_measured(config))} on $2^k$ "
        rf"steps, $\pm$ one standard error{key_to_marks(errors['caveat'])}."
    )
    for kind, rows in errors[~errors["measures"].isin(["", WHOLE])].groupby("measures"):
        caption += f" For {escaped(', '.join(rows['method'].unique()))}, this is {MEANINGS[kind]}."
    return caption


def _number(value: float, se: float) -> str:
    text = with_error(value, se)
    if "±" not in text:
        return text
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text)
    return "$" + text.replace("±", r"\pm") + "$"
