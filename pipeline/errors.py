"""The errors and warnings that users see."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; a command prints it and exits 2."""


class ConvergenceWarning(UserWarning):
    """The solver stopped before its estimate had settled."""
