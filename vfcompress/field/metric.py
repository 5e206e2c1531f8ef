"""Physical lengths along users' coordinates."""

import numpy as np

from vfcompress.field.geometry import Geometry
from vfcompress.field.sphere import DEGREE, EARTH_RADIUS

_TINY = 1e-9  # stands in for the zero length of a step along a pole or at the origin

_METRES = {
    name: length
    for length, names in {
        1.0: "m meter meters metre metres gpm",
        1e3: "km kilometer kilometers kilometre kilometres",
        1e-2: "cm centimeter centimeters centimetre centimetres",
        1e-3: "mm millimeter millimeters millimetre millimetres",
        1e-6: "um micron microns micrometer micrometers micrometre micrometres",
        0.3048: "ft foot feet",
    }.items()
    for name in names.split()
}


def metres(unit: str) -> float | None:
    """Return the length of a unit, or None if it is not known as a length."""
    return _METRES.get(unit.strip().lower())


def unit_lengths(geometry: Geometry) -> np.ndarray:
    """Return the (ndim,) physical length of one unit of each coordinate that is no angle.

    Lengths are metres on the globe, and else in the unit of the first coordinate. A coordinate
    that is no length counts one for one. A depth counts downward, against its component.
    """
    known = [metres(unit) for unit in geometry.units] or [None] * geometry.ndim
    base = 1.0 if geometry.system == "geographic" else known[0]
    lengths = np.array([length / base if length and base else 1.0 for length in known])
    named_depth = len(geometry.names) == 3 and "depth" in geometry.names[2].lower()
    if named_depth and not np.any(geometry.coords[2] < 0):
        lengths[2] = -lengths[2]
    return lengths


def scale_factors(geometry: Geometry, user: np.ndarray) -> np.ndarray:
    """Return (n, ndim): physical length per unit of each coordinate, at users' coordinates.

    geographic   R cos(latitude), R  per radian, in a shell so thin that R is constant
    spherical    1, r, r sin(theta)
    """
    factors = np.tile(unit_lengths(geometry), (len(user), 1))
    if geometry.system == "geographic":
        factors[:, :2] = EARTH_RADIUS * DEGREE
        if geometry.ndim > 1:
            factors[:, 0] *= np.maximum(np.cos(user[:, 1] * DEGREE), _TINY)
    elif geometry.system == "spherical":
        factors[:, 1:] = np.where(user[:, :1] == 0, _TINY, user[:, :1])
        if geometry.ndim > 2:
            sine = np.sin(user[:, 1])
            factors[:, 2] *= np.where(np.abs(sine) < _TINY, _TINY, sine)
    return factors
