"""The errors that evrecon raises on purpose. Each message is one line: what, why and the remedy."""

import re
import sys

from evrecon.keywords import in_python


class EvreconError(Exception):
    """Base of every error that a user can mend.

    Parameters
    ----------
    message : str
        Names each option by its flag. It is kept as `command_text`, which the command prints,
        while ``str(error)`` names the keywords.
    python : str, optional
        The message for Python, where it takes more than a keyword for each flag.
    """

    def __init__(self, message: str = "", *, python: str | None = None) -> None:
        self.command_text = message = str(message)
        if isinstance(inner := sys.exception(), EvreconError):
            # An error that quotes the one being handled got that one's wording for Python.
            quoted = rf"(?<![\w-]){re.escape(str(inner))}"
            self.command_text = inner.command_text.join(re.split(quoted, message))
        super().__init__(in_python(message) if python is None else python)


class FormatError(EvreconError):
    """An input is missing, damaged, ambiguous or of an unknown kind."""


class OptionError(EvreconError, ValueError):
    """An argument makes no sense, alone or for this input."""


class OutputError(EvreconError):
    """A result could not be written. Whatever was at its path before is untouched."""
