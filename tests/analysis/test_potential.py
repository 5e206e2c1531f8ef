import numpy as np
import pytest

import vfcompress as vfc


def hills(points):
    x, y = points.T
    return np.sin(x) * np.sin(y), np.column_stack([np.cos(x) * np.sin(y), np.sin(x) * np.cos(y)])


@pytest.mark.parametrize("kernel", ["quintic", "gaussian", "multiquadric"])
def test_mixed_samples_give_the_potential_and_its_critical_points(kernel, rng):
    where, elsewhere, points = rng.uniform(-2.5, 2.5, (3, 500, 2))
    potential = vfc.fit_potential(
        points=where[:60],
        values=hills(where[:60])[0],
        gradient_points=elsewhere,
        gradients=hills(elsewhere)[1],
        kernel=kernel,
    )
    points *= 0.8
    assert np.abs(potential(points) - hills(points)[0]).max() < 0.002
    assert np.abs(potential.gradient(points) - hills(points)[1]).max() < 0.01
    assert np.std(potential.hessian(points)[:, 0, 0] + hills(points)[0]) < 0.01
    found = potential.critical_points()
    assert [point.type for point in found] == ["minimum"] * 2 + ["saddle"] + ["maximum"] * 2
    wanted = np.pi / 2 * np.array([[1], [1], [0], [1], [1]])
    assert np.allclose(np.abs([point.position for point in found]), wanted, atol=0.005)


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_gradients_alone_give_a_bowl(ndim, scale, rng):
    points = rng.uniform(99, 101, (60, ndim))
    gradients = scale * (points - 100)
    gradients[0] = np.nan
    (bottom,) = vfc.fit_potential(points=points, gradients=gradients).critical_points()
    assert bottom.type == "minimum"
    assert np.allclose(bottom.position, 100)


@pytest.mark.parametrize("count", [1, 4, 50])
def test_a_constant_has_no_critical_points(count, rng):
    potential = vfc.fit_potential(points=rng.random((count, 2)), values=np.full(count, 3.1))
    assert np.allclose(potential([[0.5, 0.5]]), 3.1)
    assert potential.critical_points() == []


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"values": [1.0]},
        {"points": [[0, 0]], "values": [1, 2]},
        {"points": [[0, 0]], "values": [np.nan]},
        {"points": [[0, 0]], "values": [[1], [1, 2]]},
        {"points": [[0, 0]], "gradients": [[1, 2, 3]]},
        {"points": [[0, 0]], "values": [1], "kernel": "tps"},
        {"points": [[0, 0]], "values": [1], "weight": -1},
    ],
)
def test_bad_arguments_are_refused(given):
    with pytest.raises(vfc.UsageError):
        vfc.fit_potential(**given)
