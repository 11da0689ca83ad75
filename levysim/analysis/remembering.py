"""Answers that several caveats need, and that take long to find."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self, TypeVar

Answer = TypeVar("Answer")


class Remembering:
    @cached_property
    def _answers(self) -> dict[Callable[..., Any], Any]:
        return {}

    def remembered(self, question: Callable[[Self], Answer]) -> Answer:
        """`question(self)`, asked only once."""
        if question not in self._answers:
            self._answers[question] = question(self)
        answer: Answer = self._answers[question]
        return answer
