"""The exceptions and the warning that vfcompress raises on purpose."""

import contextlib
from collections.abc import Iterator


class VfcError(Exception):
    """A failure that the user can act on. The message names the cause and the way out."""

    _names_file = False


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


@contextlib.contextmanager
def blaming(name: object) -> Iterator[None]:
    """Put a file's name into the errors raised in this block, unless they have one."""
    try:
        yield
    except VfcError as error:
        if not error._names_file:
            if isinstance(error, DamagedError):
                error.args = (f"{name} is damaged: {error}",)
            elif str(name) not in str(error):
                error.args = (f"{name}: {error}",)
            error._names_file = True
        raise
