"""How the engine tells whoever started it how far it is."""


class Progress:
    """Silent. The command line has one that draws."""

    def start(self, title: str, total: float) -> None:
        """Begin a step with this much work."""

    def advance(self, work: float) -> None:
        """Count work of the current step as done."""

    def say(self, text: str) -> None:
        """Pass on something that the user should know now."""
