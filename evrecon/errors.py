"""The errors that evrecon raises on purpose. Each message is one line: what, why and the remedy."""


class EvreconError(Exception):
    """Base of every error that a user can mend."""


class FormatError(EvreconError):
    """An input is missing, damaged, ambiguous or of an unknown kind."""


class OptionError(EvreconError, ValueError):
    """An argument makes no sense, alone or for this input."""


class OutputError(EvreconError):
    """A result could not be written. Whatever was at its path before is untouched."""
