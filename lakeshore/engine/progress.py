"""The interface through which the engine reports its progress to whoever started it."""

from collections.abc import Callable
from typing import Any


class Progress:
    """Ignores all progress. Subclasses show it on the terminal or write it to `status.json`."""

    def allot(self, share: float) -> None:
        """Expect each step from now on to take this share of the time that the run still needs."""

    def start(self, title: str, total: float) -> None:
        """Begin a step with this much work."""

    def advance(self, work: float) -> None:
        """Count work of the current step as done."""

    def say(self, text: str) -> None:
        """Pass on something that the user should know now."""

    def follow(self, describe: Callable[[], dict[str, Any]]) -> None:
        """Register a function that describes the state of the tiles. Any thread may call that function."""
