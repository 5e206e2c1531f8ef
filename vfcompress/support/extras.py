"""Importing optional dependencies."""

import importlib
from types import ModuleType

from vfcompress.support.errors import VfcError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise VfcError(
            f"this needs {module.partition('.')[0]}, which is not installed; "
            f'in the vfcompress source folder run: pip install ".[{extra}]"'
        ) from error
