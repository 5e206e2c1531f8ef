import numpy as np
import pytest

from vfcompress.rbf.model import Cells, Model, columns
from vfcompress.support.errors import DamagedError, UsageError


def make_model(rng, kernel=2, shared=0):
    """Two cells that meet at x = 4, on two levels."""
    box = np.tile([[[0, 0], [4, 8]], [[4, 0], [8, 8]]], (2, 1, 1))
    margin = np.tile([[[0, 0], [1, 0]], [[1 + shared, 0], [0, 0]]], (2, 1, 1))
    parts = {
        "level": [1, 1, 2, 2],
        "kernel": kernel,
        "shared": shared,
        "size": 5,
        "scale": [0.2, 0.3],
    }
    cells = Cells.of(
        4, 2, 2, box=box, margin=margin, origin=4, tail=rng.normal(size=(4, 6, 2)), **parts
    )
    return Model(cells, 8 * rng.random((20, 2)), rng.normal(size=(20, 2)))


@pytest.mark.parametrize("shared", [0, 1])
def test_derivatives_match_differences(shared, rng):
    model, points = make_model(rng, shared=shared), 8 * rng.random((200, 2))
    found = model.jet(points, 2)
    for axis, step in enumerate(1e-6 * np.eye(2)):
        ahead, behind = model.jet(points + step, 1), model.jet(points - step, 1)
        np.testing.assert_allclose(found.first[..., axis], (ahead[0] - behind[0]) / 2e-6, atol=1e-6)
        np.testing.assert_allclose(
            found.second[..., axis], (ahead[1] - behind[1]) / 2e-6, atol=1e-5
        )


def test_grid_levels_and_arrays_give_the_same_function(rng):
    model, points = make_model(rng), np.indices((9, 8)).reshape(2, -1).T
    arrays, expected = model.to_arrays(), model.jet(points).value
    assert {name: array.shape[1] for name, array in arrays.items()} == columns(2, 2)
    again = Model.from_arrays(arrays, 2, 2)
    np.testing.assert_allclose(again.on_grid((9, 8)).reshape(2, -1).T, expected, atol=1e-12)
    parts = model.up_to(1).jet(points).value + model.take(model.cells.level == 2).jet(points).value
    np.testing.assert_allclose(parts, expected, atol=1e-12)


def test_missing_points_give_missing_values(rng):
    found = make_model(rng).jet(np.array([[np.nan, 1], [1, 1]]), 1)
    assert np.isnan(found.first[0]).all() and np.isfinite(found.first[1]).all()


def test_rough_kernels_refuse_second_derivatives(rng):
    with pytest.raises(UsageError, match="too rough"):
        make_model(rng, kernel=1).jet(np.ones((1, 2)), 2)


@pytest.mark.parametrize(
    ("column", "value"), [(0, 0), (1, 99), (2, 0.5), (4, 6), (9, -1), (15, 0), (20, np.nan)]
)
def test_damaged_cells_are_refused(column, value, rng):
    arrays = make_model(rng).to_arrays()
    arrays["cells"][0, column] = value
    with pytest.raises(DamagedError):
        Model.from_arrays(arrays, 2, 2)
