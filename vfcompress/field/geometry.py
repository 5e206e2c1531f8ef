"""Where samples lie, and the model coordinates in which methods see them.

Users' coordinates are listed x first, and component k points along coordinate k. Model
coordinates are fractional indices in array order on a grid, scaled Cartesian coordinates for
points, and unit vectors for points on a globe.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

# geographic: (longitude, latitude[, height]) in degrees. spherical: (r, theta, phi) in radians.
System = Literal["cartesian", "geographic", "spherical"]


@dataclass(frozen=True, eq=False)
class Grid:
    """A structured grid: regular, uneven or curvilinear."""

    shape: tuple[int, ...]
    coords: tuple[np.ndarray, ...]  # float64, x first, each with len(shape) axes, broadcastable
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    system: System = "cartesian"
    angle: np.ndarray | None = None  # radians from east to component 0, if grid-relative

    @classmethod
    def from_axes(cls, *axes: np.ndarray, system: System = "cartesian") -> Self:
        """Make a rectilinear grid from its 1D coordinates, x first."""
        arrays = np.meshgrid(*[np.asarray(a, "f8") for a in axes[::-1]], indexing="ij", sparse=True)
        shape = tuple(len(axis) for axis in axes[::-1])
        return cls(shape, tuple(arrays[::-1]), tuple("xyz"[: len(axes)]), system=system)

    @classmethod
    def from_shape(cls, shape: Sequence[int]) -> Self:
        """Make a grid whose coordinates are its indices."""
        return cls.from_axes(*[np.arange(size) for size in reversed(shape)])

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @cached_property
    def periodic(self) -> tuple[bool, ...]:
        """For each array axis, whether one more step leads from its last sample to its first."""
        return (False,) * self.ndim

    def window(self, low: Sequence[int], high: Sequence[int]) -> "Grid":
        """Return the samples low <= index < high. A periodic axis may be overrun at both ends."""
        raise NotImplementedError

    def to_user(self, model: np.ndarray) -> np.ndarray:
        """Map (n, ndim) model coordinates to (n, ndim) users' coordinates."""
        raise NotImplementedError

    def tangents(self, model: np.ndarray) -> np.ndarray:
        """Return (n, model ndim, ndim): d(model) / d(physical length along each component).

        At a zero of the field, `model_jacobian @ tangents` has the physical eigenvalues.
        """
        raise NotImplementedError


class Chart(NamedTuple):
    """The shift and scale that bring a point cloud's coordinates to order one."""

    origin: tuple[float, ...]
    scale: tuple[float, ...]

    @classmethod
    def around(cls, low: np.ndarray, high: np.ndarray) -> "Chart":
        """Choose the chart for a cloud whose users' coordinates span low to high."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Points:
    """Scattered points."""

    coords: np.ndarray  # (ndim, n) float64, x first
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    system: System = "cartesian"
    chart: Chart | None = None  # that of the whole cloud; by default, that of these points

    @property
    def ndim(self) -> int:
        return len(self.coords)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.coords.shape[1:]

    @cached_property
    def model(self) -> np.ndarray:
        """The (n, model ndim) model coordinates, the same to the bit on every machine.

        A row is NaN where the position is missing or impossible.
        """
        raise NotImplementedError

    def to_user(self, model: np.ndarray) -> np.ndarray:
        """Map (n, model ndim) model coordinates to (n, ndim) users' coordinates."""
        raise NotImplementedError

    def tangents(self, model: np.ndarray) -> np.ndarray:
        """See `Grid.tangents`."""
        raise NotImplementedError


Geometry = Grid | Points
