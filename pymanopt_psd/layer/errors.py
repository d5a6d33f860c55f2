"""The layer's refusal."""


class NotDifferentiable(ValueError):
    """A ``Layer`` has no derivative to give. The message names the cause."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
