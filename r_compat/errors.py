"""The bridge's own exceptions."""


class RUnavailable(RuntimeError):
    """R, an R package or a Python package is missing. The message says what to install."""


class RError(RuntimeError):
    """R stopped with an error. The message is R's."""
