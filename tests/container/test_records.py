import struct
import zlib

import h5py
import numpy as np
import pytest

from vfcompress.container.reader import Reader
from vfcompress.container.writer import Writer
from vfcompress.support.errors import DamagedError, VfcError

HEADER, MEASURES = {"name": "vent d'été"}, np.array([1.5, -2.0])


@pytest.fixture
def path(tmp_path):
    writer = Writer(tmp_path, {"lambdas": 3})
    writer.add(0, 1, [("data", b"second"), ("lambdas", np.arange(6.0).tobytes())])
    writer.add(0, 0, [("data", b"first")])
    writer.add(1, 0, [("data", b"dropped")])
    writer.drop(1)
    writer.write(tmp_path / "a.vrbf", HEADER, MEASURES)
    assert writer.size(HEADER, MEASURES) == (tmp_path / "a.vrbf").stat().st_size
    writer.close()
    return tmp_path / "a.vrbf"


def verify(path):
    reader = Reader(path)
    try:
        reader.verify()
    finally:
        reader.close()


def test_records_come_back(path):
    reader = Reader(path)
    assert (reader.header, list(reader.measures)) == (HEADER, list(MEASURES))
    assert list(reader.records(0, 0)) == [b"first"]
    assert list(reader.records(0, 1)) == [b"second", np.arange(6.0).tobytes()]
    assert (reader.items(0), reader.items(1)) == (2, 0)
    reader.verify()
    reader.close()


def test_the_file_is_ordinary_hdf5(path):
    with h5py.File(path) as file:
        assert file["data"][...].tobytes() == b"secondfirst"
        assert file["lambdas"][...].tolist() == [[0, 1, 2], [3, 4, 5]]
        assert file["index"]["length"].tolist() == [5, 6, 48]


def test_verify_notices_every_changed_byte_and_every_cut(path):
    whole = path.read_bytes()
    for position in range(len(whole)):
        changed = bytearray(whole)
        changed[position] ^= 0x10
        for data in (changed, whole[:position]):
            path.write_bytes(data)
            with pytest.raises(DamagedError):
                verify(path)


def test_a_newer_version_is_refused_by_name(path):
    opening = path.read_bytes()[:8] + struct.pack("<I", 7)
    path.write_bytes(opening + struct.pack("<I", zlib.crc32(opening)) + path.read_bytes()[16:])
    with pytest.raises(VfcError, match=r"format version 7 is newer.*upgrade"):
        Reader(path)
