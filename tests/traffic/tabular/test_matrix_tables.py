import io

import numpy as np
import pytest

from fluidswitch_env import read_matrix

EXPECTED = [[0.5, 1200.25, 3], [4, 0, 6.5], [7, 8, 0.001]]
CLEAN = "0.5,1200.25,3\n4,0,6.5\n7,8,0.001\n"
ROWS = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def labelled(header, labels):
    return header + "".join(f"{label},{row}\n" for label, row in zip(labels, ROWS, strict=True))


def read(tmp_path, content):
    path = tmp_path / "matrix.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_matrix(path).tolist()


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        npy(EXPECTED),
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", delimiter) for delimiter in ("\t", "   ", ", ", ";", "|")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n", "\n,,\n")),
        EUROPEAN,
        EUROPEAN.replace(";", " "),
        EUROPEAN.replace("1200", "1.200"),
        "sep=;\n" + EUROPEAN,
        CLEAN.replace("1200.25", '"1,200.25"').replace("0.001", "1E-3"),
        "Traffic of 2024-03-01, in Mbit/s\n\n" + CLEAN,
        "Total traffic\n" + CLEAN.replace(",", " "),
        "Run 12\n" + CLEAN.replace(",", " "),
        "# from savetxt\n" + CLEAN,
        "a,b,c\n" + CLEAN,
        "0,1,2\n" + CLEAN,
        labelled("", "012"),
        labelled(",0,1,2\n", "012"),
        labelled("port,1,2,3\n", "123"),
        labelled(",10,20,30\n", [10, 20, 30]),
        labelled("0,1,2\n", "012").replace(",", "  "),
        labelled("Title,,,\n,out 1,out 2,out 3\n", ["in 1", "in 2", "in 3"]),
        labelled(",Zürich,Köln,Genève\n", ["Zürich", "Köln", "Genève"]).encode("cp1252"),
        labelled("", ["", "", ""]),
    ],
    ids=lambda content: repr(content)[:30],
)
def test_a_matrix_reads_the_same_however_it_was_saved(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize("matrix", [[[0.5]], [[0, 1], [0, 2]], [[0, 1, 2], [1, 0, 1], [2, 1, 0]]])
def test_small_whole_numbers_are_not_taken_for_labels(tmp_path, matrix):
    assert read(tmp_path, "\n".join(",".join(map(str, row)) for row in matrix)) == matrix


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no numbers"),
        ("1,2\n", "1 rows of 2 numbers"),
        ("1,2,3\n4,5\n6,7,8\n", "line 2 has 2 cells"),
        ("1,2\n3,4\n5,6\n", "3 rows of 2 numbers"),
        (",b,a\na,5,6\nb,7,8\n", "another order"),
        ("5,6,a\n7,8,b\n", "line 1, column 3: 'a' is not a number"),
        ("  a b\n0 5 6\n1 7 8\n2 9 9\n", "3 rows of 2 numbers"),
        ("5,6,7\n8,9,3\n", "2 rows of 3 numbers"),
        (",0,1\n0,5,6\n1,7,8\n2,9,9\n", "3 rows of 2 numbers"),
        (",a,b\n0,5,6\n1,7,8\n2,9,9\n", "3 rows of 2 numbers"),
        (",5,6\n3,4,5\n6,7,8\n", "line 1, column 1: the cell is empty"),
        (CLEAN.replace("6.5", "6.S"), "line 2, column 3"),
        (CLEAN.replace("0.5", "O.5"), "line 1, column 1"),
        (CLEAN.replace("4", "#N/A"), "line 2, column 1"),
        (CLEAN.replace("4", "nan"), "line 2, column 1"),
        (CLEAN.replace("4", "-4"), "line 2, column 1: found -4"),
        ("1,234\t5\n6\t7\n", "decimal mark or a thousands separator"),
        ("0,5;0.25\n1;2\n", "line 1, column 2"),
        ("0,1,2\n.1,.2,.3\n.4,.5,.6\n", "labels or data"),
        (",a,Total\na,1,1\nTotal,1,1\n", "marks sums"),
        (b"PK\x03\x04\x00\x00 a spreadsheet", "not a text file"),
        (npy(np.ones((2, 3))), "shape"),
        (npy(EXPECTED)[:-9], "not a whole .npy"),
        (npy(np.array([[None]])), "not a whole .npy"),
        ('5,"6,,\n7,8,,\n', "line 1, column 2"),
        ("1\n" * 2000, "at most 256 ports"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_doubtful_matrix_is_refused_with_file_place_and_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"matrix.csv: .*{message}"):
        read(tmp_path, content)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "count", "message"),
    [
        ("1\n", 15 * 2**20, "2,097,152 lines"),
        ("\r", 3 * 2**20, "2,097,152 lines"),
        ("0.25,0.25,0.25,0.25\n", 2**20, "line 1025: .*1,024 filled lines"),
        ("1," * 16000 + "\n", 20, "line 17: .*262,144 cells"),
        ("9" * 400, 1, "line 1, column 1: .*finite"),
    ],
    ids=range(5),
)
def test_an_oversized_file_is_refused_where_it_passes_a_limit(tmp_path, line, count, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, line * count)


def test_a_spreadsheets_empty_cells_do_not_count_against_the_limits(tmp_path):
    rows = ("1," * 32 + "," * 16000 + "\r\n") * 32
    assert read(tmp_path, rows + ",,\r\n" * 5000) == np.ones((32, 32)).tolist()
