"""Compress 2D and 3D vector fields into files of radial basis functions.

The names in `__all__` are the public interface. Every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from vfcompress.support.errors import (
    DamagedError,
    InputError,
    TargetError,
    UsageError,
    VfcError,
    VfcWarning,
)

if TYPE_CHECKING:
    from vfcompress.archive.reports import FieldReport, Report
    from vfcompress.compressing import compress
    from vfcompress.critical import CriticalPoint, critical_points
    from vfcompress.decomposing import decompose, fit_potential
    from vfcompress.decompressing import decompress
    from vfcompress.describing import info
    from vfcompress.evaluating import evaluate
    from vfcompress.field.arrays import Field
    from vfcompress.plotting import plot
    from vfcompress.reporting import stats
    from vfcompress.smoothing import smooth
    from vfcompress.views import FieldView, File, open

__version__ = "1.0.0"

# Imported on first use, so that the command starts without numpy.
_HOMES = {
    "CriticalPoint": "critical",
    "Field": "field.arrays",
    "FieldReport": "archive.reports",
    "FieldView": "views",
    "File": "views",
    "Report": "archive.reports",
    "compress": "compressing",
    "critical_points": "critical",
    "decompose": "decomposing",
    "decompress": "decompressing",
    "evaluate": "evaluating",
    "fit_potential": "decomposing",
    "info": "describing",
    "open": "views",
    "plot": "plotting",
    "smooth": "smoothing",
    "stats": "reporting",
}

__all__ = [
    "CriticalPoint",
    "DamagedError",
    "Field",
    "FieldReport",
    "FieldView",
    "File",
    "InputError",
    "Report",
    "TargetError",
    "UsageError",
    "VfcError",
    "VfcWarning",
    "compress",
    "critical_points",
    "decompose",
    "decompress",
    "evaluate",
    "fit_potential",
    "info",
    "open",
    "plot",
    "smooth",
    "stats",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
