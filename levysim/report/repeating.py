"""The command that repeats a run with other settings."""

import re
from collections.abc import Mapping

from levysim.analysis.results import Results
from levysim.quoting import command_line
from levysim.report.document import Command

# A word as `command_line` writes it, on any system: plain and quoted pieces with no space between.
_WORD = re.compile(r"""(?: '[^']*' | "[^"]*" | [^\s'"] )+""", re.VERBOSE)


def command(results: Results, changes: Mapping[str, str]) -> Command:
    arguments = results.record.get("arguments", "CONFIG")
    return Command(f"levysim run {with_settings(arguments, changes)}")


def with_settings(arguments: str, changes: Mapping[str, str]) -> str:
    """A job's quoted `arguments`, with a --set for each change in place of those it overwrites."""
    kept: list[str] = []
    for word in _WORD.findall(arguments):
        is_an_assignment = kept[-1:] == ["--set"]
        if is_an_assignment and any(_assigns_within(word, key) for key in changes):
            kept.pop()
        else:
            kept.append(word)
    added = [command_line(["--set", f"{key}={value}"]) for key, value in changes.items()]
    return " ".join([*kept, *added])


def _assigns_within(assignment: str, key: str) -> bool:
    """Whether a quoted KEY=VALUE sets this key, or one inside it."""
    pattern = rf"\s*{re.escape(_without_quotes(key))}\s*[=.]"
    return bool(re.match(pattern, _without_quotes(assignment)))


def _without_quotes(text: str) -> str:
    return text.replace("'", "").replace('"', "")
