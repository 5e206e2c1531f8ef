import contextlib
import subprocess
import sys
import zlib

import numpy as np
import pytest

from vfcompress.coding import exact
from vfcompress.support.errors import DamagedError


def stored(array):
    data = exact.encode(array)
    back = exact.decode(data, array.shape, array.dtype)
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.shape, array.tobytes())
    return data


def shuffled_zlib(array):
    return len(zlib.compress(array.reshape(-1, 1).view("u1").T.tobytes(), 9))


def random_array(rng):
    shape = tuple(rng.choice([1, 2, 3, 17], rng.integers(4)))
    dtype = np.dtype(
        rng.choice(["f2", "f4", "f8", ">f4", "i1", "u2", ">i4", "i8", "u8", "S3", "?"])
    )
    ramp = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    if dtype.kind != "?" and rng.random() < 0.2:
        return np.frombuffer(rng.bytes(ramp.size * dtype.itemsize), dtype).reshape(shape)
    noise = rng.normal(size=shape)
    forms = [ramp * 0.1, np.sin(ramp / 9), noise.round(2), noise.astype("f4"), noise > 0, ramp % 17]
    return np.asarray(np.abs(forms[rng.integers(len(forms))] * 1.0)).astype(dtype)


def test_every_bit_comes_back_in_about_the_raw_size_at_most(rng):
    for _ in range(600):
        array = random_array(rng)
        assert len(stored(array)) <= array.nbytes + 1
    stored(np.array([0.0, -0.0, np.nan, np.inf, -np.inf, 5e-324, 1e308, -1e308] * 3))
    stored(np.linspace(-1, 1, 50) * 1.7e308)
    stored(np.empty((0, 3)))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_regular_axes_take_a_few_bytes(dtype):
    x, y = np.meshgrid(np.linspace(-3, 7, 1441), np.arange(200) * 0.1)
    for array in (x[0], y[:, 0], x, y):
        assert len(stored(array.astype(dtype))) < 32


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_meshes_are_smaller_than_with_shuffle_and_zlib(rng, dtype):
    j, i = np.indices((120, 150)) / 100
    corners = rng.random(900)
    for array in (np.cos(j) * (i + 1), rng.normal(40, 3, 5000).round(3), rng.choice(corners, 9000)):
        assert len(stored(array.astype(dtype))) < 0.9 * shuffled_zlib(array.astype(dtype))


def test_damage_gives_an_array_or_an_error(rng):
    for _ in range(500):
        array = random_array(rng)
        data = bytearray(exact.encode(array))
        data[rng.integers(min(len(data), rng.choice([2, 8, 999])))] = rng.integers(
            rng.choice([8, 256])
        )
        with contextlib.suppress(DamagedError):
            assert exact.decode(bytes(data), array.shape, array.dtype).shape == array.shape


def test_no_compiler_is_needed():
    code = (
        "import sys; from vfcompress.coding import exact, masks; sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
