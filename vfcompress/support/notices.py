"""Telling the user things that are not results."""

import logging
import warnings

from vfcompress.support.errors import VfcWarning

log = logging.getLogger("vfcompress")
compile_log = logging.getLogger("vfcompress.compile")


def note(message: str) -> None:
    """Say what was decided on the user's behalf."""
    log.info(message)


def warn(message: str) -> None:
    """Say that the result may not be what the user wants."""
    warnings.warn(message, VfcWarning, stacklevel=2)


def compiling() -> None:
    """Say that a loop is being compiled, which explains a slow first run."""
    compile_log.debug("compiling; later runs start at once")
