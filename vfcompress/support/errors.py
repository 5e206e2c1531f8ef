"""The exceptions and the warning that vfcompress raises on purpose."""


class VfcError(Exception):
    """A failure that the user can act on. The message names the cause and the way out."""


class UsageError(VfcError, ValueError):
    """An option, or a combination of options, that makes no sense."""


class InputError(VfcError):
    """An input that cannot be read, or not without guessing."""


class TargetError(VfcError):
    """A target that cannot be met. The message says what can be."""


class DamagedError(VfcError):
    """A .vrbf whose bytes fail a checksum or contradict each other."""


class VfcWarning(UserWarning):
    """Something about the data that the user should know, though the job went on."""
