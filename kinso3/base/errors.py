"""The two errors and the one warning that a user meets."""

from typing import Any


class InputError(ValueError):
    """The input is wrong. The message names the field and the remedy. Exit status 2."""


class RunError(RuntimeError):
    """A run could not go on. The message gives the time, the cause and the remedy. Exit status 1."""

    result: Any = None  # what the run had saved, if anything


class TrustWarning(UserWarning):
    """A result was computed but may be inaccurate. The message names the setting to change."""
