"""A wheel built from the sdist holds all that the main job needs."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from helpers import spawn

ROOT = Path(__file__).parents[1]
EXTRAS = ("matplotlib", "xarray", "dask", "distributed", "hdf5plugin")


def build(hook, source, folder):
    code = f"from setuptools import build_meta; build_meta.{hook}({str(folder)!r})"
    subprocess.run([sys.executable, "-c", code], cwd=source, check=True, capture_output=True)
    return next(folder.iterdir())


def test_the_wheel_runs_the_main_job_without_extras(tmp_path, samples):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "vfcompress", source / "vfcompress", ignore=lambda *_: ["__pycache__"])
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    shutil.unpack_archive(
        build("build_sdist", source, tmp_path / "sdist"), tmp_path / "open", filter="data"
    )
    wheel = build("build_wheel", next((tmp_path / "open").iterdir()), tmp_path / "wheel")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
        modules = {path.relative_to(ROOT).as_posix() for path in ROOT.glob("vfcompress/**/*.py")}
        assert modules | {"vfcompress/py.typed"} <= set(archive.namelist())
    prelude = f"import sys; sys.modules.update(dict.fromkeys({EXTRAS}))\n"
    prelude += "import vfcompress; assert '/site/' in vfcompress.__file__"
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}, "prelude": prelude}
    for arguments in (
        ("compress", samples / "chemostat.nc", "-o", "a.vrbf"),
        ("stats", "a.vrbf", samples / "chemostat.nc"),
        ("decompress", "a.vrbf", "-o", "a.nc"),
    ):
        process = spawn(*arguments, **options)
        errors = process.communicate()[1]
        assert process.returncode == 0, errors
