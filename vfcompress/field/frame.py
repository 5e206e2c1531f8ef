"""One time step or level of a field, and a function's value with its derivatives."""

from typing import NamedTuple, Protocol

import numpy as np

from vfcompress.field.geometry import Geometry

Box = tuple[slice, ...]  # each with an explicit start and stop, and no step


class Frame(NamedTuple):
    """Samples and where they lie."""

    values: np.ndarray  # (components, *geometry.shape), NaN where missing
    geometry: Geometry


class Jet(NamedTuple):
    """A function at n points, with derivatives up to the order asked for. NaN where undefined."""

    value: np.ndarray  # (n, components)
    first: np.ndarray | None = None  # (n, components, ndim)
    second: np.ndarray | None = None  # (n, components, ndim, ndim)


class Function(Protocol):
    """Anything that can be evaluated and differentiated anywhere."""

    def jet(self, points: np.ndarray, order: int = 0) -> Jet:
        """Evaluate at (n, ndim) points, with derivatives up to `order` (at most 2)."""
        ...
