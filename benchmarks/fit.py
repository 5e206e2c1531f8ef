"""Time and memory of the method `fit`: `python -m benchmarks.fit [cube|points|wind]`.

Run it on an idle machine. Times are CPU seconds on one thread, with compilation cached.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator
from threadpoolctl import threadpool_limits

import vfcompress as vfc
from benchmarks import peers, scale, turbulence

POINTS = 1_000_000
SCIPY_POINTS = 20_000  # its time is the same for each point, so it is measured on these


def timed(job: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    start = time.process_time()
    result = job(*arguments, **options)
    return time.process_time() - start, result


def relative(values: np.ndarray, decoded: np.ndarray) -> float:
    return float(
        np.sqrt(np.mean((values - decoded) ** 2, dtype=float) / np.mean(values**2, dtype=float))
    )


def cube(folder: Path) -> None:
    """Turbulence on 256^3 at 1000:1, beside SPERR at the same size."""
    values, path = turbulence.large_cube(), folder / "cube.vrbf"
    bound = 3 * float(values.std()) / 2
    for _ in range(5):
        peer = peers.run("SPERR", values, bound)
        if abs(miss := np.log(1000 * peer.size / values.nbytes)) < 0.05:
            break
        bound *= float(np.exp(0.6 * miss))
    error, seconds = relative(values, peer.decoded), peer.compress_seconds
    print(f"SPERR: {values.nbytes / peer.size:.0f}:1, error {error:.2%}, {seconds:.1f} s")
    for effort, keep in (("default", "none"), ("fast", "none"), ("default", None)):
        options = {
            "ratio": 1000,
            "effort": effort,
            "critical_points": keep,
            "jobs": 1,
            "force": True,
        }
        seconds, _ = timed(vfc.compress, vfc.Field(values), path, **options)
        with vfc.open(path) as file:
            error = relative(values, file.field().read())
        print(
            f"fit, {effort} effort, critical points {keep or 'important'}: "
            f"{values.nbytes / path.stat().st_size:.0f}:1, error {error:.2%}, {seconds:.1f} s, "
            f"{seconds / peer.compress_seconds:.1f} times SPERR's"
        )


def points(folder: Path) -> None:
    """A million scattered 2D points: peak memory of the command, and evaluation beside scipy."""
    source, path = folder / "points.nc", folder / "points.vrbf"
    code = f"from benchmarks import scale; scale.write_plane({str(source)!r}, {POINTS}, True)"
    subprocess.run([sys.executable, "-c", code], check=True)
    seconds, memory = scale.run("compress", source, "-o", path, "--jobs", 1)
    print(f"compressing {POINTS:,} points: {seconds:.1f} s, {memory:.2f} GB")
    with vfc.open(path) as file:
        field = file.field()
        places, values = field.positions().T, field.read().T
    low, high = np.quantile(places, [0.001, 0.999], axis=0)
    asked = np.random.default_rng(0).uniform(low, high, places.shape)
    with vfc.open(path, jobs=1) as file:
        field = file.field()
        first, later = timed(field, asked)[0], timed(field, asked)[0]
    theirs, _ = timed(RBFInterpolator(places, values, neighbors=50), asked[:SCIPY_POINTS])
    theirs *= POINTS / SCIPY_POINTS
    print(f"scipy's RBFInterpolator at {POINTS:,} points: {theirs:.0f} s")
    for name, own in (("first call, with decoding", first), ("later calls", later)):
        print(f"fit, {name}: {own:.1f} s, {theirs / own:.0f} times as fast")


def wind(folder: Path) -> None:
    """A small real field with no options, in a process that has already loaded its code."""
    seconds, _ = timed(
        vfc.compress, "sample_data/wind.nc", folder / "wind.vrbf", jobs=1, force=True
    )
    print(f"sample_data/wind.nc: {seconds:.2f} s")


def main() -> None:
    parts = {"points": points, "wind": wind, "cube": cube}
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        vfc.compress("sample_data/wind.nc", Path(name) / "first.vrbf", rms_error="10%")
        for part in sys.argv[1:] or parts:
            parts[part](Path(name))


if __name__ == "__main__":
    main()
