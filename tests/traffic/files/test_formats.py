import io
import pickle
import tarfile
import zipfile

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite, savemat

from fluidswitch_env import read_matrix, read_traffic

pytestmark = pytest.mark.filterwarnings("error")

MATRIX = np.array([[0, 50.5, 0], [20, 0, 0], [0, 3, 1]])
SERIES = np.array([MATRIX, 2 * MATRIX])
MARKET = "%%MatrixMarket matrix coordinate real general"


def saved(save, *arguments, **options):
    buffer = io.BytesIO()
    save(buffer, *arguments, **options)
    return buffer.getvalue()


def zipped(buffer, name, data):
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, data)


def tarred(buffer):
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))


def numbered(names, values):
    return pytest.mark.parametrize(names, values, ids=range(len(values)))


@numbered(
    "content",
    [
        f"{MARKET} / % a comment / 3 3 4 / 1 2 50.5 / 2 1 20 / 3 2 3 / 3 3 1",
        saved(mmwrite, MATRIX),
        saved(np.savez, MATRIX),
        saved(np.savez_compressed, demand=MATRIX, times=np.arange(5), n=3),
        saved(sparse.save_npz, sparse.csr_array(MATRIX)),
        saved(savemat, {"tm": MATRIX, "n": 3, "note": "text"}, do_compression=True),
        saved(savemat, {"tm": sparse.csc_array(MATRIX)}),
    ],
)
def test_a_matrix_reads_the_same_in_every_format(write, content):
    assert read_matrix(write(content)).tolist() == MATRIX.tolist()
    assert read_traffic(write(content)).tolist() == [MATRIX.tolist()]


@numbered(
    ("content", "choices"),
    [
        (saved(np.savez, SERIES), {}),
        (saved(savemat, {"tm": SERIES}), {}),
        (saved(savemat, {"tm": np.dstack(SERIES)}), {}),
        (saved(np.save, np.vstack(SERIES)), {"form": "stacked"}),
        (saved(np.save, SERIES.reshape(2, 9).repeat(2, axis=1)), {"columns": slice(0, None, 2)}),
    ],
)
def test_a_series_reads_the_same_in_every_format(write, content, choices):
    assert read_traffic(write(content), **choices).tolist() == SERIES.tolist()


def test_an_archive_may_name_its_ports(write):
    path = write(saved(np.savez, costs=[[1, 2], [3, 4]], ports=["b", "a"]))
    assert read_matrix(path, ports=["a", "b"]).tolist() == [[4, 3], [2, 1]]


def test_arrays_that_could_be_read_in_two_ways_warn(write):
    path = write(saved(np.save, np.ones((9, 9))))
    with pytest.warns(UserWarning, match="9 snapshots of 3 ports"):
        assert read_traffic(path).shape == (1, 9, 9)
    assert read_traffic(path, form="matrix").shape == (1, 9, 9)
    assert read_traffic(path, form="series").shape == (9, 3, 3)
    with pytest.warns(UserWarning, match="any axis could be time"):
        series = read_traffic(write(saved(savemat, {"tm": np.dstack([MATRIX] * 3)})))
    assert series.tolist() == [MATRIX.tolist()] * 3


@numbered(
    ("content", "message"),
    [
        (pickle.dumps(MATRIX), "a pickle.*numpy.save"),
        (saved(zipped, "model/data.pkl", b"x"), "a pickle"),
        (saved(np.savez, np.array([[None, 1], [2, 3]])), "never unpickled"),
        (b"PAR1\x15\x04\0\0PAR1", "Parquet.*to_csv"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (b"MATLAB 7.3 MAT-file\0", "'-v7'"),
        ('<?xml version="1.0"?><TrafficMatrixFile><IntraTM/></TrafficMatrixFile>', "TOTEM.*CSV"),
        (saved(zipped, "a.csv", "1,2\n3,4"), "unpack it, and give the folder"),
        (saved(tarred), "unpack it, and give the folder"),
        (saved(np.savez, a=MATRIX, b=MATRIX), r"2 arrays .*\(a, b\)"),
        (saved(savemat, {"tm": MATRIX})[:-20], "not a whole .mat"),
        (saved(savemat, {"s": {"tm": MATRIX}}), "outside any struct"),
        (f"{MARKET} / 2 2 1 / 1 2 0,5", "'1 2 0,5' is no plain entry"),
        (f"{MARKET} / 2 2 2 / 1 2 5", "not a whole Matrix Market"),
        (f"{MARKET} / 2 2 1 / 1 2 -5", "at least 0"),
        (f"{MARKET} / 99999 99999 1 / 1 2 5", "more than the limit"),
        (saved(sparse.save_npz, sparse.coo_array((99999, 99999))), "more than the limit"),
    ],
)
def test_other_files_are_named_with_the_way_out(write, content, message):
    with pytest.raises(ValueError, match=f"traffic: .*{message}"):
        read_traffic(write(content))


def test_an_archives_size_is_checked_before_it_is_unpacked(write, monkeypatch):
    monkeypatch.delattr(np, "load")
    monkeypatch.setattr("scipy.io.loadmat", None)
    zeros = np.zeros((500, 4, 4))
    archive = write(saved(np.savez_compressed, zeros), "a.npz")
    matlab = write(saved(savemat, {"tm": zeros}, do_compression=True), "a.mat")
    monkeypatch.setattr("fluidswitch_env.traffic.files.arrays.MAX_NUMBERS", 7999)
    for path in (archive, matlab):
        with pytest.raises(ValueError, match="limit of 7,999 numbers"):
            read_traffic(path)
    monkeypatch.setattr("fluidswitch_env.traffic.files.arrays.MAX_TRAFFIC_BYTES", 60_000)
    with pytest.raises(ValueError, match="unpacks to more"):
        read_traffic(archive)
