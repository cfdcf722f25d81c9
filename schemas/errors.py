"""Failures that the user can mend. The command line shows them with no traceback."""


class DewittError(Exception):
    """The message gives the cause and the remedy."""


class InputError(DewittError, ValueError):
    """A file, setting or argument is wrong. Trying again will not help."""


class MissingInputError(InputError):
    """An input has not arrived, or is still being written. A scheduled run waits for it."""
