"""The exceptions and warnings that accumq raises."""


class ModelError(ValueError):
    """Bad input, or a question that this model cannot answer. The message says what to change."""


class UnstableError(ModelError):
    """Work arrives at least as fast as it can be served, so there is no steady state."""

    def __init__(self, message: str, load: float = float("nan")) -> None:
        super().__init__(message)
        self.load = load


class NotExactError(ModelError):
    """No exact result is known for this model or quantity. The message says what is available."""


class AccuracyWarning(UserWarning):
    """A result could not reach its tolerance. The message gives the error that it did reach."""
