"""The whole library beside SPERR and SZ3 on large fields: `python -m benchmarks.speed`.

Both sides start from arrays in memory and end there. Ours also surveys the values, measures the
errors, computes checksums and writes a file. Each time is the best of several runs.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import vfcompress as vfc
from benchmarks import peers, turbulence

BOUND = 1e-3  # of the largest component range
RUNS = 3


def seconds(job: Callable[[], Any], clock: Callable[[], float] = time.process_time) -> float:
    times = []
    for _ in range(RUNS):
        start = clock()
        job()
        times.append(clock() - start)
    return min(times)


def ours(
    field: vfc.Field, path: Path, jobs: int = 1, **options: Any
) -> tuple[float, float, vfc.Report]:
    """Return the seconds to compress and to decompress: CPU time for one job, else wall time."""

    def read() -> None:
        with vfc.open(path, jobs=jobs) as file:
            file.field().read()

    clock = time.process_time if jobs == 1 else time.perf_counter
    options = {"critical_points": "none", "force": True, "jobs": jobs, **options}
    there = seconds(lambda: vfc.compress(field, path, **options), clock)
    return there, seconds(read, clock), vfc.stats(path)


def theirs(peer: str, values: np.ndarray, bound: float) -> tuple[float, float, int]:
    """Time the chunking that gives the smaller file."""
    shape = values.shape[1:]
    layouts = (shape, (1, *shape[1:]))
    chunks = min(layouts, key=lambda layout: peers.run(peer, values, bound, layout).size)
    runs = [peers.run(peer, values, bound, chunks)._replace(decoded=None) for _ in range(RUNS)]
    there, back = min(r.compress_seconds for r in runs), min(r.decompress_seconds for r in runs)
    return there, back, runs[0].file_size


def compare(name: str, field: vfc.Field, path: Path) -> None:
    values = field.values
    bound = BOUND * max(float(np.ptp(component)) for component in values)
    print(
        f"\n{name}, {values.nbytes / 1e6:.0f} MB\n{'':28}{'ratio':>8}{'in MB/s':>9}{'out MB/s':>9}"
    )

    def show(label: str, there: float, back: float, size: int) -> None:
        megabytes = values.nbytes / 1e6
        speeds = f"{megabytes / there:9.0f}{megabytes / back:9.0f}"
        print(f"{label:28}{values.nbytes / size:8.1f}{speeds}", flush=True)

    for peer in ("SPERR", "SZ3"):
        show(peer, *theirs(peer, values, bound))
    cases: dict[str, dict[str, Any]] = {
        "vfc default": {"max_error": bound},
        "vfc fast": {"max_error": bound, "effort": "fast"},
        "vfc default, critical points": {"max_error": bound, "critical_points": "all"},
        "vfc default, two threads": {"max_error": bound, "jobs": 2},
        "vfc fit": {"ratio": 1000},
    }
    for label, options in cases.items():
        there, back, report = ours(field, path, **options)
        show(label, there, back, report.bytes)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "field.vrbf"
        compare("256^3 turbulence", vfc.Field(turbulence.large_cube()), path)
        compare("64 x 512^2 stack", vfc.Field(turbulence.plane_stack(), stack_dims=["time"]), path)


if __name__ == "__main__":
    main()
