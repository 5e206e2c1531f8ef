import numpy as np

from vfcompress.field.stagger import to_common


def common(parts, arrays, box):
    return to_common(parts, lambda part, box: arrays[part][(slice(None), *box)], box)


def test_faces_around_the_cells_are_averaged(rng):
    u, v = rng.random((1, 2, 3, 5)), rng.random((1, 2, 4, 4))
    parts = [((1,), (4, 4), (-0.5, 0)), ((0,), (3, 5), (0, -0.5))]
    wanted = np.concatenate([u[..., 1:] + u[..., :-1], v[:, :, 1:] + v[:, :, :-1]]) / 2
    assert np.allclose(common(parts, [v, u], np.s_[1:2, 1:3, 0:4]), wanted[:, 1:2, 1:3])


def test_edges_and_coasts_take_the_one_sample_beside_them():
    u = np.array([[1.0, 3, np.nan, np.nan]])
    found = common([((0,), (4,), (0.5,))], [u], (slice(0, 5),))
    assert np.array_equal(found, [[1, 2, 3, np.nan, np.nan]], equal_nan=True)
