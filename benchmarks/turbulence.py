"""Turbulent test fields, made once and cached: `python -m benchmarks.turbulence`."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import fft

CACHE = Path(__file__).parent / ".cache"
POWER = 0.1  # fed into wave numbers up to 2.5, and in the end dissipated
VISCOSITY = (
    0.0053  # Kolmogorov length (VISCOSITY^3 / POWER)^(1/4) = 0.035: k_max eta = 1.5 on 128^3
)
_SPACE = (-3, -2, -1)


def _cached(make: Callable[[], np.ndarray]) -> Callable[[], np.ndarray]:
    @functools.wraps(make)
    def load() -> np.ndarray:
        path = CACHE / f"{make.__name__}.npy"
        if not path.exists():
            CACHE.mkdir(exist_ok=True)
            partial = path.with_suffix(".partial.npy")
            np.save(partial, make().astype(np.float32))
            partial.replace(path)
        return np.load(path)

    return load


class _Solver:
    """Forced Navier-Stokes in a periodic cube, pseudo-spectral with the 2/3 rule.

    du/dt = P(u x curl u) + f - viscosity k^2 u, where P removes the divergence.
    Spectra are (3, n, n, n/2 + 1): components x, y, z on axes z, y, x.
    """

    def __init__(self, size: int) -> None:
        whole = fft.fftfreq(size, 1 / size)
        self.k = np.array(np.meshgrid(whole, whole, np.abs(whole[: size // 2 + 1]), indexing="ij"))
        self.k = self.k[::-1].astype(np.float32)
        self.k2 = (self.k**2).sum(axis=0)
        self.kept = (self.k2 > 0) & (self.k2 < (size / 3) ** 2)
        self.forced = np.nonzero(self.kept & (self.k2 <= 2.5**2))

    def project(self, spectrum: np.ndarray) -> np.ndarray:
        along = (self.k * spectrum).sum(axis=0) / np.maximum(self.k2, 1)
        return (spectrum - self.k * along) * self.kept

    def slope(self, spectrum: np.ndarray) -> np.ndarray:
        product = _cross(_physical(spectrum), _physical(1j * _cross(self.k, spectrum)))
        slope = self.project(fft.rfftn(product, axes=_SPACE, norm="forward"))
        large = spectrum[:, *self.forced]
        energy = (np.abs(large) ** 2 * np.where(self.forced[2] > 0, 2, 1)).sum()
        slope[:, *self.forced] += POWER / energy * large
        return slope

    def advance(self, spectrum: np.ndarray, step: float, count: int) -> np.ndarray:
        """Heun's method, with viscosity as an integrating factor."""
        decay = np.exp(-VISCOSITY * step * self.k2)
        for _ in range(count):
            first = self.slope(spectrum)
            second = self.slope((spectrum + step * first) * decay)
            spectrum = (spectrum + step / 2 * first) * decay + step / 2 * second
        return spectrum


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.stack([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def _physical(spectrum: np.ndarray) -> np.ndarray:
    return fft.irfftn(spectrum, axes=_SPACE, norm="forward")


@_cached
def simulation() -> np.ndarray:
    """Return (3, 128, 128, 128) resolved turbulence: spun up on 64^3, then run on 128^3."""
    coarse, fine = _Solver(64), _Solver(128)
    noise = np.random.default_rng(1).standard_normal((3, 64, 64, 64), np.float32)
    spectrum = coarse.project(fft.rfftn(noise, axes=_SPACE) * np.exp(-coarse.k2 / 8))
    spectrum = coarse.advance(spectrum * (0.5 / _physical(spectrum).std()), 0.02, 450)
    refined = np.zeros(fine.k.shape, np.complex64)
    places = np.r_[:32, -32:0]
    refined[:, places[:, None], places, :33] = spectrum
    return _physical(fine.advance(refined, 0.01, 160))


@_cached
def large_cube() -> np.ndarray:
    """Return (3, 256, 256, 256) for timing. This is no simulation of that size.

    It is eight periods of `simulation`, plus one period of an Arnold-Beltrami-Childress flow so
    that no values repeat. It has no divergence, and is as rough per sample as the simulation.
    """
    z, y, x = np.meshgrid(*[np.arange(256) * (np.pi / 128)] * 3, indexing="ij", sparse=True)
    field = np.tile(simulation(), (1, 2, 2, 2))
    for part, (a, b) in zip(field, ((z, y), (x, z), (y, x)), strict=True):
        part += 0.1 * (np.sin(a) + np.cos(b))
    return field


@_cached
def plane_stack() -> np.ndarray:
    """Return (2, 64, 512, 512): frames of a synthetic 2D flow with no divergence.

    Random Fourier modes have an energy spectrum of k^(-5/3), damped from k = 100 on.
    Their phases drift from frame to frame, the faster the smaller the eddy.
    """
    rng = np.random.default_rng(2)
    ky, kx = np.meshgrid(fft.fftfreq(512, 1 / 512), np.arange(257.0), indexing="ij")
    k = np.maximum(np.hypot(kx, ky), 1)
    stream = fft.rfft2(rng.standard_normal((512, 512))) * k ** (-7 / 3) * np.exp(-((k / 100) ** 2))
    frames = []
    for _ in range(64):
        frames.append(fft.irfft2([1j * ky * stream, -1j * kx * stream]))
        stream *= np.exp(0.1j * k ** (2 / 3) * rng.standard_normal(k.shape))
    return np.stack(frames, axis=1) / np.std(frames[0])


if __name__ == "__main__":
    for made in (simulation, large_cube, plane_stack):
        values = made()
        print(f"{made.__name__}: {values.shape}, rms {values.std():.3f}")
