import numba
import numpy as np

from vfcompress.coding import lanes


def test_lanes_round_as_numpy_does_and_sum_by_halves(rng):
    @numba.njit
    def work(a, b, out):
        x, y = lanes.load(a, 1), lanes.load(b, 0)
        holes = lanes.nan_bits(y)
        mixed = lanes.pick(holes, 7, x * y + x / y - 0.1)
        lanes.store(out, 0, mixed)
        lanes.store(out, 16, lanes.above(y, 0, x, lanes.size_of(y)))
        return holes, lanes.lowest_bit(holes), lanes.total(mixed)

    a, b = rng.standard_normal((2, 17), np.float32)
    b[[3, 12]] = np.nan
    out, x, y = lanes.aligned(np.float32, 32), a[1:], b[:16]
    holes, first, total = work(a, b, out)
    mixed = np.where(np.isnan(y), np.float32(7), x * y + x / y - np.float32(0.1))
    assert np.array_equal(out, [*mixed, *np.where(y > 0, x, np.nan_to_num(np.abs(y)))])
    while len(mixed) > 1:
        mixed = np.add(*np.split(mixed, 2))
    assert (holes, first, total, out.ctypes.data % 64) == (1 << 3 | 1 << 12, 3, mixed[0], 0)
