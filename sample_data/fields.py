"""Analytic test fields. Each takes coordinate arrays, x first, and returns (components, ...).

"The thesis" is Smolik's "Vector field approximation methods".
"""

from collections.abc import Callable

import numpy as np

CUBIC_EXTENT = ((-2.0, 2.0), (-1.0, 3.0))
CUBIC_ZEROS = (
    ((-1.0, 1.0), "repelling-focus"),
    ((0.5436890126920764, 1.8392867552141612), "saddle"),
    ((1.0, 1.0), "repelling-focus"),
)
CHEMOSTAT_EXTENT = ((0.0, 1.25), (-0.25, 1.25))  # ours: it holds all three equilibria
TORNADO_EXTENT = ((0.0, 1.0),) * 3


def cubic(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The test field of the thesis, 4.5 and 4.9: two repelling foci and a saddle."""
    u = x * (x**2 + 1) + y * (-2 * x + (y - 2) * y + 1)
    v = x**2 * y - x * (y - 1) ** 2 + y - 2
    return np.stack([u, v]) / 2


def chemostat(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The thesis, 4.5: nutrient x and culture y in a bioreactor."""
    growth = x / (1 / 16 + x / 4 + x**2)
    return np.stack([1 - x - growth * y, (growth - 1) * y])


def sphere_simple(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """The first field of the thesis, 4.10, from degrees. It is not continuous at the poles."""
    azimuth, zenith = np.broadcast_arrays(np.radians(longitude), np.radians(90 - latitude))
    return np.stack([np.sin(4 * azimuth), np.cos(4 * zenith)])


def sphere_mixed(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """The second field of the thesis, 4.10 and 4.11. It is not continuous at the poles."""
    azimuth, zenith = np.broadcast_arrays(np.radians(longitude), np.radians(90 - latitude))
    u = np.sin(3 * azimuth) + np.cos(4 * azimuth) * np.cos(3 * azimuth)
    return np.stack([u, np.cos(4 * zenith) - np.sin(4 * zenith) * np.sin(3 * azimuth)])


def tornado(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """A funnel on the unit cube that sways and widens with height; not from a paper.

    Air swirls about the axis, is drawn in near the ground, rises in the core and leaves above.
    """
    radius = 0.07 + 0.16 * z**2
    across = (x - 0.5 - 0.12 * np.sin(5 * z)) / radius
    along = (y - 0.5 - 0.1 * np.cos(4 * z)) / radius
    square = across**2 + along**2
    swirl, outflow = 2 / (1 + square), 0.5 * (z - 0.6) / (1 + square)
    rise = (0.2 + z) * np.exp(-square / 2) - 0.05
    return np.stack([outflow * across - swirl * along, outflow * along + swirl * across, rise])


def sine_cosine(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The scalar of the thesis, 4.3, on [-2, 2] x [-1, 1]."""
    return (np.sin(x) + np.cos(y))[None]


def bumps(x: np.ndarray) -> np.ndarray:
    """The scalar that the thesis smooths in 4.12, on [-1, 1]."""
    peak = np.exp(-15 * (x - 0.5) ** 2) + 0.5 * np.exp(-20 * (x - 0.5) ** 2)
    return (peak - 0.75 * np.exp(-8 * (x + 0.5) ** 2))[None]


# Signals on [0, 1], of the shape of x, by their number in table 2 of Skala's paper on points of
# importance.
SIGNALS: dict[int, Callable[[np.ndarray], np.ndarray]] = {
    1: lambda x: np.sin(15 * x**2 + 5 * x),
    2: lambda x: np.cos(20 * x) / 2 + 5 * x,
    3: lambda x: 50 * (0.4 * np.sin(15 * x**2) + 5 * x),
    4: lambda x: np.sin(8 * np.pi * x),
    5: lambda x: np.sin(6 * np.pi * x**2),
    6: lambda x: np.sin(25 * x + 0.1) / (25 * x + 0.1),
    7: lambda x: 2 * np.sin(2 * np.pi * x) + np.sin(4 * np.pi * x),
    8: lambda x: 2 * np.sin(2 * np.pi * x) + np.sin(4 * np.pi * x) + np.sin(8 * np.pi * x),
    9: lambda x: 2 * np.sin(np.pi * (2 * x - 1)) + np.sin(3 * np.pi * (2 * x - 0.5)),
    10: lambda x: 2 * np.sin(np.pi * (1 - 2 * x)) + np.sin(3 * np.pi * (2 * x - 0.5)),
    11: lambda x: 2 * np.sin(np.pi * (2 * x - 1)) + np.sin(3 * np.pi * (2 * x - 0.5)) - x,
    12: lambda x: 2 * np.sin(2 * np.pi * x - np.pi / 2) + np.sin(3 * np.pi * (2 * x - 0.5)),
}


def localized_parts(*coords: np.ndarray) -> dict[str, np.ndarray]:
    """A field on [-1, 1]^2 or [-1, 1]^3 whose Helmholtz-Hodge parts are known; not from a paper.

    Each potential is a sum of Gaussians that fade before the boundary, and the harmonic part is
    a uniform stream plus a strain. The keys are the names that `vfc decompose` uses.
    """
    place = np.stack(np.broadcast_arrays(*coords), axis=-1)
    ndim = len(coords)

    def gaussian(height: float, width: float, *center: float) -> tuple[np.ndarray, np.ndarray]:
        offset = (place - center[:ndim]) / width
        value = height * width * np.exp(-(offset**2).sum(axis=-1))
        return value, -2 * offset / width * value[..., None]

    hill, pit = gaussian(1.0, 0.28, -0.2, 0.15, 0.1), gaussian(-0.8, 0.25, 0.25, -0.2, -0.15)
    eddies = gaussian(1.0, 0.3, 0.1, 0.15, -0.1), gaussian(-0.7, 0.25, -0.25, -0.2, 0.2)
    parts = {"scalar_potential": hill[0] + pit[0], "curl_free": hill[1] + pit[1]}
    if ndim == 2:
        slope = eddies[0][1] + eddies[1][1]
        parts["stream_function"] = eddies[0][0] + eddies[1][0]
        parts["divergence_free"] = np.stack([-slope[..., 1], slope[..., 0]], axis=-1)
    else:
        spins = (0.0, 0.6, 0.8), (1.0, 0.0, 0.0)
        parts["divergence_free"] = np.cross(eddies[0][1], spins[0]) + np.cross(
            eddies[1][1], spins[1]
        )
    stream, strain = np.array([0.1, -0.05, 0.03]), np.array([0.08, -0.08, 0.0])
    parts["harmonic"] = stream[:ndim] + strain[:ndim] * place
    return {
        name: np.moveaxis(part, -1, 0) if part.shape == place.shape else part
        for name, part in parts.items()
    }
