"""The reader that follows the specification agrees with the library."""

import h5py
import numpy as np
import pytest
from helpers import TARGETS, TINY, on_grid, on_points, read_back

import vfcompress as vfc
from formats import freeze, plain_reader

PLAIN = {"storage": "plain"}


def indices(shape):
    return np.indices(shape, float).reshape(len(shape), -1).T


@pytest.mark.parametrize("kernel", ["tps", *freeze.KERNELS])
def test_every_kernel(tmp_path, kernel):
    vfc.compress(on_grid(20, 24), tmp_path / "a.vrbf", kernel=kernel, cells="2x2", **PLAIN)
    theirs = plain_reader.evaluate(tmp_path / "a.vrbf", indices((20, 24)))
    np.testing.assert_allclose(
        theirs.T.reshape(2, 20, 24), read_back(tmp_path / "a.vrbf"), atol=1e-8
    )
    with h5py.File(tmp_path / "a.vrbf") as file:
        assert file["centers"].shape == file["lambdas"].shape
        assert file["lambdas"].dtype == np.float64


@pytest.mark.parametrize("method", ["fit", "multilevel", "interpolate"])
def test_tiles_and_frames_of_a_globe(tmp_path, method):
    lon, lat = np.arange(0, 360, 7.5), np.linspace(-80, 80, 30)
    values = np.stack(
        [freeze.swirl(*np.meshgrid(np.cos(lon / 57.3), lat / 90 + t)) for t in (0, 1)], 1
    )
    field = vfc.Field(values, (lon, lat), system="geographic")
    vfc.compress(field, tmp_path / "a.vrbf", memory=TINY, **TARGETS[method], **PLAIN)
    theirs = plain_reader.evaluate(tmp_path / "a.vrbf", indices((30, 48)), index=(1,))
    np.testing.assert_allclose(
        theirs.T.reshape(2, 30, 48), read_back(tmp_path / "a.vrbf")[:, 1], atol=1e-8
    )


def test_leaves_of_a_cloud(tmp_path):
    field = on_points()
    vfc.compress(field, tmp_path / "a.vrbf", memory=TINY, **PLAIN)
    points = np.transpose(field.coords)
    low, high = points.min(axis=0), points.max(axis=0)
    theirs = plain_reader.evaluate(
        tmp_path / "a.vrbf", (2 * points - low - high) / (high - low).max()
    )
    np.testing.assert_allclose(theirs.T, read_back(tmp_path / "a.vrbf"), atol=1e-8)
