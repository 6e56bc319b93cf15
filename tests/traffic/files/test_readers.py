import io
import random
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest

from fluidswitch_env import read_matrix, read_traffic
from policies.cli.options import environment_arguments

pytestmark = pytest.mark.filterwarnings("error")

SERIES = [[[0.5, 1200.25], [3, 4]], [[0, 0], [0, 0]]] * 3
FLAT = "0.5,1200.25,3,4\n0,0,0,0\n" * 3
CYCLE = [[[0, 0.3, 0], [0, 0, 0.2], [0.1, 0, 0]]]
NUMBERED = "1,2,0.3\n2,3,0.2\n3,1,0.1\n"
NAMED = "a,b,0.3\nb,c,0.2\nc,a,0.1\n"
DEMANDS = [line.split(",") for line in NAMED.split()]
XML = (
    '<?xml version="1.0"?>\n<network xmlns="http://sndlib.zib.de/network"><networkStructure>\n'
    '<nodes><node id="a"/><node id="b"/><node id="c"/></nodes>\n'
    "<links><link><source>a</source><target>c</target></link></links></networkStructure><demands>\n"
    + "".join(
        f"<demand><source>{a}</source><target>{b}</target><demandValue> {x} </demandValue></demand>"
        for a, b, x in DEMANDS
    )
    + "</demands></network>"
)
NATIVE = (
    "?SNDlib native format; type: network\nNODES (\n a ( 1 2 )\n b\n c ( 3 4 ) # last\n)\n"
    "LINKS (\n L ( a c ) 0 0 0 9 ( 1 2 )\n)\nDEMANDS (\n"
    + "".join(f" D{a} ( {a} {b} ) 1 {x} UNLIMITED\n" for a, b, x in DEMANDS)
    + ")\n"
)


def prefixed(pattern, text=FLAT):
    return "".join(pattern.format(k) + line + "\n" for k, line in enumerate(text.split()))


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def workbook(rows, part="", change=bytes):
    book, saved, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.create_sheet().append([9])
    book.active = 1
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if part in name else old.read(name))
    return changed.getvalue()


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "traffic"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def cases(names, values):
    return pytest.mark.parametrize(names, values, ids=range(len(values)))


@cases(
    "content",
    [
        FLAT,
        npy(SERIES),
        FLAT.replace(",", " ").replace("\n", "\r\n").encode("utf-16"),
        FLAT.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        "Week 3\n\naa,ab,ba,bb\n" + FLAT,
        "0,1,2,3\n" + FLAT,
        "a->a,b->a,a->b,b->b\n" + FLAT.replace("1200.25,3", "3,1200.25"),
        ",0,1,2,3\n" + prefixed("{},"),
        "time,aa,ab,ba,bb\n" + prefixed("{}.125,"),
        prefixed("2024-01-01 00:0{},"),
        prefixed("01.02.2024,00:0{},").replace(",", " "),
        workbook(np.reshape(SERIES, (6, 4)).tolist()),
    ],
)
def test_a_series_reads_the_same_however_it_was_saved(file, content):
    assert read_traffic(file(content)).tolist() == SERIES
    with pytest.raises(ValueError, match="read_traffic"):
        read_matrix(file(content))


@cases(
    "content",
    [
        "src,dst,rate\n" + NUMBERED,
        "# src dst rate\n" + NUMBERED.replace(",", " "),
        "Rate (Mbit/s);To;From\n0,3;1;0\n0,2;2;1\n0,1;0;2\n",
        ",source,target,x\n" + prefixed("{},", NUMBERED),
        NAMED,
        "c,a,0.1\nb,c,0.2\na,b,0.3\n".encode("utf-8-sig"),
        NAMED.replace("a", "p2")
        .replace("b", "p10")
        .replace("c", "São Paulo")
        .lower()
        .encode("cp1252"),
        "from,to,amount\n1000,2000,0.3\n2000,3000,0.2\n3000,1000,0.1\n",
        XML,
        XML.encode("utf-16"),
        NATIVE,
        NATIVE.replace("\n", "\r\n").encode("utf-8-sig"),
        workbook([["src", "dst", "rate"], [1, 2, 0.3], [2, 3, 0.2], [3, 1, 0.1]]),
    ],
)
def test_flows_read_the_same_however_they_were_saved(file, content):
    assert read_traffic(file(content)).tolist() == CYCLE
    with pytest.raises(ValueError, match="read_traffic"):
        read_matrix(file(content))


@pytest.mark.parametrize("header", ["", "time,src,dst,bytes\n"])
def test_timed_flows_make_a_snapshot_for_each_time(file, header):
    path = file(header + "9,a,b,1\n9,b,a,2\n10,a,a,3\n")
    assert read_traffic(path).tolist() == [[[0, 1], [2, 0]], [[3, 0], [0, 0]]]


@cases(
    "content",
    [
        "1.234,5\n6,7\n",
        "１．２３４，５\n６，７\n",
        "from row to column\n1.2340 5\n6 7\n",
        ",in,out\nin,1.234,5\nout,6,7\n",
        workbook([["Title"], [], [None, "a", "b"], ["a", 1.234, 5], ["b", 6, 7]]),
        workbook(
            [[1.234, "=2+3"], [6, 7]], "sheet1", lambda x: re.sub(b"<v ?/>|<v></v>", b"<v>5</v>", x)
        ),
    ],
)
def test_a_matrix_is_one_snapshot(file, content):
    assert read_matrix(file(content)).tolist() == [[1.234, 5], [6, 7]]
    assert read_traffic(file(content)).tolist() == [[[1.234, 5], [6, 7]]]


@pytest.mark.parametrize("title", ["Traffic from A to B", "# rate from row to column"])
def test_a_title_is_not_a_header_of_flows(file, title):
    assert read_matrix(file(title + "\n" + "5 6 7 8 9\n" * 5)).tolist() == [[5, 6, 7, 8, 9]] * 5


def test_four_rows_are_snapshots_only_under_sure_times(file):
    rows = "5,6,7,8\n" * 4
    assert read_traffic(file(prefixed("2024-01-1{},", rows))).shape == (4, 2, 2)
    with pytest.warns(UserWarning, match="4 snapshots"):
        assert read_matrix(file(prefixed("1/{}/10,", rows))).shape == (4, 4)


def test_a_square_of_snapshots_warns_until_its_form_is_chosen(file):
    series = np.random.default_rng(0).integers(1, 999, (16, 4, 4)) * (1 - np.eye(4, dtype=int))
    path = file("\n".join(" ".join(map(str, matrix.flat)) for matrix in series))
    for reader in (read_matrix, read_traffic):
        with pytest.warns(UserWarning, match="16 snapshots of 4 ports.*form='series'"):
            assert reader(path).shape[-2:] == (16, 16)
    assert np.array_equal(read_traffic(path, form="series"), series)
    assert np.array_equal(read_traffic(path, form="matrix"), series.reshape(1, 16, 16))


@cases(
    ("content", "message", "default", "choice", "chosen"),
    [
        (NUMBERED, "3 flows", [[1, 2, 0.3], [2, 3, 0.2], [3, 1, 0.1]], {"form": "flows"}, CYCLE[0]),
        (
            "1.200\t35\n15\t25.000",
            "thousands",
            [[1.2, 35], [15, 25]],
            {"decimal": ","},
            [[1200, 35], [15, 25000]],
        ),
        (
            "a,b,1\na,c,1\na,d,1\nb,c,1\nb,d,1\nc,d,1\n",
            "listed once",
            np.triu(np.ones((4, 4)), 1).tolist(),
            {"pairs": "both-ways"},
            (1 - np.eye(4)).tolist(),
        ),
    ],
)
def test_a_doubt_is_a_warning_that_a_choice_settles(
    file, content, message, default, choice, chosen
):
    with pytest.warns(UserWarning, match=f"traffic: .*{message}"):
        assert read_traffic(file(content)).tolist() == [default]
    assert read_traffic(file(content), **choice).tolist() == [chosen]
    given = environment_arguments({"arrival_rates": file(content), "n": None, **choice})
    assert list(given) == ["arrival_rates"] and given["arrival_rates"].tolist() == chosen


@cases(
    ("content", "message", "expected"),
    [
        ("a,b,1\nb,a,2\na,b,4\n", "added up", [[0, 5], [2, 0]]),
        ("src,dst,x\n1,3,7\n", "port 2 has no flow", [[0, 0, 7], [0, 0, 0], [0, 0, 0]]),
    ],
)
def test_repeated_flows_and_idle_ports_are_told(file, content, message, expected):
    with pytest.warns(UserWarning, match=message):
        assert read_traffic(file(content)).tolist() == [expected]


@cases(
    ("content", "message"),
    [
        (FLAT + "1,2,3\n", "line 7 has 3 cells"),
        (FLAT + "1,2,nan,4\n", "line 7, column 3"),
        (FLAT + "1,2,1_0,4\n", "line 7, column 3"),
        (FLAT + "1,-2,3,4\n", "line 7, column 2: found -2"),
        (FLAT.replace("0.5", "O.5", 1), "line 1, column 1"),
        ("0,1,2,5\n0,2,1,6\n" * 3, "form='series' or form='flows'"),
        ("\n".join([".1,.2,.3,.4\n" * 4] * 2), "one below the other"),
        (NAMED.replace("0.3", "O.3"), "line 1, column 3: 'O.3'"),
        (NAMED.replace("0.3", "x"), "no number as its amount"),
        ("src,dst,rate\nx,y,some\n" + NAMED, "line 2, column 3: 'some'"),
        ("time,a,b,c,d\n" + prefixed("{},") + "Total,1,2,3,4\n", "line 8: 'Total' is no time"),
        (prefixed("{},,"), "column 2: the whole column is empty"),
        ("src,dst,rate\n1,2.5,3\n", "line 2: a flow needs"),
        ("src,dst,bytes,packets\na,b,1,2\n", "cannot tell the columns"),
        ("".join(f"a{k},b{k},1\n" for k in range(200)), "256 ports"),
        ("1,2x\n3,4\n", "line 1, column 2: '2x' is not a number"),
        ("1,,2\n3,,4\n", "column 2: the whole column is empty"),
        (XML.replace(">b</source", ">z</source"), "line 5: unknown node 'z'"),
        (XML.replace("\n", '<!DOCTYPE network [<!ENTITY x "a">]>', 1), "DOCTYPE"),
        (XML[:-20], "not whole, valid XML"),
        (NATIVE.replace("( b c )", "( b z )"), "line 12: unknown node 'z'"),
        (NATIVE.replace(" b\n", " a\n"), "declared twice"),
        (NATIVE[:-2], "never closed"),
        (npy(np.ones((2, 2, 3))), "shape"),
        (npy(-np.ones((2, 2, 2))), "at least 0"),
        (workbook([[1, "=1+1"], [3, 4]]), "line 1, column 2: a formula without"),
        (workbook([[1]], "sheet1", lambda x: b"<!DOCTYPE x>" + x), "DOCTYPE"),
    ],
)
def test_bad_traffic_is_refused_with_file_and_cause(file, content, message):
    with pytest.raises(ValueError, match=f"traffic: .*{message}"):
        read_traffic(file(content))


@pytest.mark.parametrize("n", range(2, 10))
def test_a_bad_cell_of_a_matrix_with_named_ports_is_the_one_blamed(file, n):
    names = "abcdefghi"[:n]
    text = ",".join(["port", *names]) + "".join(f"\n{name}" + ",0.5" * n for name in names)
    with pytest.raises(ValueError, match="line 2, column 2: 'NaN' is not a number"):
        read_traffic(file(text.replace("0.5", "NaN", 1)))


def test_a_port_is_not_split_in_two_without_a_word(file):
    accented = NAMED.replace("a,b", "a,b\u00e9").replace("b,c", "be\u0301,c")
    assert read_traffic(file(accented)).tolist() == CYCLE
    for other in ("B,c", "b.,c"):
        with pytest.warns(UserWarning, match="each spelling was taken for a port"):
            assert read_traffic(file(NAMED.replace("b,c", other))).shape == (1, 4, 4)


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_passed_over(file, state):
    def hide(count):
        return lambda part: part.replace(b'state="visible"', f'state="{state}"'.encode(), count)

    assert read_matrix(file(workbook([[5]], "workbook.xml", hide(1)))).tolist() == [[9]]
    with pytest.raises(ValueError, match="no visible sheet"):
        read_matrix(file(workbook([[5]], "workbook.xml", hide(2))))


@pytest.mark.parametrize("read", [read_matrix, read_traffic])
@pytest.mark.parametrize("rows", [[], [["Measured in March"], ["See the next sheet"]]])
def test_a_refused_workbook_names_the_sheet_that_was_read(file, read, rows):
    with pytest.raises(ValueError, match=r"2 sheets is read, 'Sheet'; .* 'Sheet1', move it"):
        read(file(workbook(rows)))
    alone = workbook(rows, "workbook.xml", lambda x: b'"hidden"'.join(x.rsplit(b'"visible"', 1)))
    with pytest.raises(ValueError) as refusal:
        read(file(alone))
    assert "sheets" not in str(refusal.value)


@pytest.mark.slow
def test_limits_are_checked_before_the_numbers_are_read(file):
    with pytest.raises(ValueError, match="unpacks to more"):
        read_traffic(file(workbook([[1]], "sheet1", lambda x: x + b" " * 2**26)))
    path = file(("0 " * 65536 + "\n") * 512 + "1 x\n")
    with pytest.raises(ValueError, match="512 snapshots of 256 ports"):
        read_traffic(path, form="series")
    with path.open("r+b") as opened:
        opened.truncate(2**29 + 1)
    with pytest.raises(ValueError, match="512 MiB"):
        read_traffic(path)


@pytest.mark.slow
def test_damaged_files_give_traffic_or_a_refusal(file):
    texts = [FLAT, prefixed("{},"), NAMED, "t,src,dst,x\n" + prefixed("{},", NUMBERED), XML, NATIVE]
    samples = [*(text.encode() for text in texts), npy(SERIES), workbook([[1, 2], [3, 4]])]
    pieces = [b"", *(bytes([byte]) for byte in b'\n\r\0\xff,; \t".-e09#<()'), b"1e999", b"9" * 30]
    draw, read = random.Random(0), 0
    for _ in range(1500):
        data = bytearray(draw.choice(samples))
        for _ in range(draw.randint(1, 4)):
            place = draw.randrange(len(data) + 1)
            data[place : place + draw.choice([0, 1, 1, 9])] = draw.choice(pieces)
        path = file(bytes(data))
        try:
            with warnings.catch_warnings(action="ignore"):
                series = read_traffic(path, form=draw.choice([None, None, "series", "flows"]))
        except ValueError as error:
            assert str(error).startswith(f"{path}: ")
            continue
        read += 1
        assert series.dtype == np.float64 and series.shape[1:] == (series.shape[2],) * 2
        assert len(series) and np.isfinite(series).all() and series.min() >= 0
    assert read > 30
