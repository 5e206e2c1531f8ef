"""What only shows in a process of its own: signals, full disks, pipes and imports."""

import os
import shutil
import signal
from pathlib import Path

import pytest
from helpers import run, spawn, write_flow

import vfcompress

BOUND = ("--max-error", "0.1%", "--quiet")

# Stops the command when its output is written in full, but is not yet under its name.
PAUSE = """
import os, time
os.fsync = lambda _: print("written", flush=True) or time.sleep(60)
"""


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("compress", write_flow("run.nc"), *BOUND)


def finish(process):
    out, err = process.communicate(timeout=200)
    assert "Traceback" not in err
    return process.returncode, out, err


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_leaves_the_earlier_output_as_it_was(name):
    before, number = contents(), getattr(signal, name)
    prelude = PAUSE + "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = spawn("compress", "run.nc", "--max-error", "1%", "--force", prelude=prelude)
    assert process.stdout.readline() == "written\n"
    process.send_signal(number)
    assert finish(process)[0] == -number
    after = contents()
    if name == "SIGKILL":
        (hidden,) = after.keys() - before.keys()
        assert hidden.startswith(".") and hidden.endswith(".partial")
        del after[hidden]
    assert after == before


@pytest.mark.parametrize(
    "arguments",
    [
        "compress run.nc --max-error 0",
        *(f"decompress run.vrbf -o old.{s}" for s in ("nc", "h5", "vtk")),
    ],
)
def test_a_full_disk_is_an_error_that_harms_nothing(arguments):
    run(*arguments.split(), "--force")
    before = contents()
    limit = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (3000, 3000))"
    status, _, err = finish(spawn(*arguments.split(), "--force", prelude=limit))
    assert status == 1
    assert "cannot write" in err
    assert len(err.splitlines()) == 1
    assert contents() == before


def test_of_two_jobs_for_one_name_the_first_wins():
    wait = PAUSE.replace("time.sleep(60)", "os.read(0, 1)")
    slow = spawn("compress", "run.nc", "-o", "a.vrbf", "--max-error", "1%", prelude=wait, stdin=-1)
    assert slow.stdout.readline() == "written\n"
    run("compress", "run.nc", "-o", "a.vrbf", *BOUND)
    status, _, err = finish(slow)
    assert status == 1
    assert "exists" in err
    assert contents()["a.vrbf"] == contents()["run.vrbf"]


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    process = spawn("stats", "run.vrbf", stdout=writer)
    os.close(writer)
    assert finish(process)[2] == ""


def test_help_and_info_import_nothing_heavy():
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules))"
    for arguments, absent in ((["--help"], {"numpy"}), (["info", "run.vrbf"], {"numba", "scipy"})):
        status, out, _ = finish(spawn(*arguments, prelude=report))
        assert status == 0
        assert "click" in out.split()
        assert not absent & set(out.split())


@pytest.mark.parametrize("order", ["h5py, netCDF4", "netCDF4, h5py"])
def test_the_libraries_may_be_imported_in_either_order_and_locks_may_fail(order):
    prelude = f"import os; os.environ['HDF5_USE_FILE_LOCKING'] = 'FALSE'; import {order}"
    assert finish(spawn("decompress", "run.vrbf", "-o", "a.nc", prelude=prelude))[0] == 0
    assert finish(spawn("compress", "a.nc", *BOUND, prelude=prelude))[0] == 0


def test_it_runs_where_nothing_can_be_cached(tmp_path):
    """Files stand where the caches' folders would go, which stops even the superuser."""
    package = tmp_path / "site" / "vfcompress"
    shutil.copytree(Path(vfcompress.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    env = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    env |= {"HOME": str(tmp_path / "run.nc"), "PYTHONPATH": str(package.parent)}
    check = "import vfcompress; assert '/site/' in vfcompress.__file__"
    arguments = ("compress", "run.nc", "--max-error", "0", "--force")
    assert finish(spawn(*arguments, prelude=check, env=env))[0] == 0


def test_a_missing_extra_says_what_to_install():
    hide = "import sys; sys.modules.update(matplotlib=None, distributed=None)"
    for arguments, extra in (
        ("plot run.vrbf -o a.png", "[plot]"),
        ("compress run.nc --force --scheduler tcp://127.0.0.1:1", "[dask]"),
    ):
        status, _, err = finish(spawn(*arguments.split(), prelude=hide))
        assert status == 1
        assert extra in err


def test_the_shell_completes_options():
    env = os.environ | {"_VFC_COMPLETE": "bash_complete", "COMP_CWORD": "2"}
    _, out, _ = finish(spawn(env=env | {"COMP_WORDS": "vfc compress --max"}))
    assert out.strip() == "plain,--max-error"
