"""The main job on published files, checked with netCDF4 alone."""

import numpy as np
import pytest
from helpers import read_netcdf, rms, run

import vfcompress as vfc

FILES = {
    "era5_1995-07-14T12.nc": ("u10", "v10"),
    "channel_dns_simson.nc": ("u", "v", "w"),
    "pop.nc": ("urot", "vrot"),
    "blood_vessels_points.nc": ("u", "v", "w"),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("target", [(), ("--max-error", "0.1%")], ids=["default", "bounded"])
def test_a_published_file_comes_back(real_data, tmp_path, name, target):
    run("compress", real_data / name, "-o", tmp_path / "a.vrbf", *target)
    run("decompress", tmp_path / "a.vrbf", "-o", tmp_path / "a.nc")
    before, after = (
        np.array(read_netcdf(p, *FILES[name])) for p in (real_data / name, tmp_path / "a.nc")
    )
    np.testing.assert_array_equal(np.isnan(before), np.isnan(after))
    if target:
        bound = 1e-3 * max(np.nanmax(row) - np.nanmin(row) for row in before)
        assert np.nanmax(np.abs(after - before)) <= bound * (1 + 1e-9)
    else:
        assert rms(after - before) <= 0.05 * rms(before) * (1 + 1e-9)


def test_the_important_points_of_the_era5_wind_are_pinned(real_data, tmp_path):
    source = real_data / "era5_1995-07-14T12.nc"
    vfc.compress(source, tmp_path / "a.vrbf")
    points = [point.position for point in vfc.critical_points(source) if point.important]
    with vfc.open(tmp_path / "a.vrbf") as file:
        wind = file.field()
        assert len(points) > 20
        assert np.linalg.norm(wind(points), axis=1).max() < 1e-6 * rms(wind.read())


@pytest.mark.parametrize("name", ["wrf_ci_test_file.nc", "WCOFS_subset.nc"])
def test_a_staggered_field_is_regridded(real_data, tmp_path, name):
    field = vfc.info(real_data / name)["fields"][0]
    assert field["staggered"]
    vfc.compress(real_data / name, tmp_path / "a.vrbf", vars=field["name"], max_error="0.1%")
    grid = [40] * len(field["coordinates"])
    vfc.decompress(tmp_path / "a.vrbf", tmp_path / "a.nc", grid=grid)
    speeds = [
        np.hypot.reduce(
            [np.sqrt(np.nanmean(c**2)) for c in read_netcdf(path, *field["components"])]
        )
        for path in (real_data / name, tmp_path / "a.nc")
    ]
    assert speeds[1] == pytest.approx(speeds[0], rel=0.25)
