"""The error that all four packages raise for a user's mistake."""


class InputError(ValueError):
    """A mistake that the user can mend. Its message is one line: the cause, then the remedy."""
