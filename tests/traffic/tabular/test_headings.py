"""Headings are followed or the file is refused, and `columns=` settles the rest."""

import numpy as np
import pytest

from fluidswitch_env import read_matrix, read_traffic

pytestmark = pytest.mark.filterwarnings("error")

TWO = [[[0, 50], [20, 0]]]
THREE = [[[0, 50, 0], [0, 0, 20], [0, 0, 0]]]
QUEUES = "a->a,1,2,3,4 / a->b,5,6,7,8 / b->a,9,10,11,12 / b->b,13,14,15,16"
BY_QUEUE = np.arange(1, 17).reshape(4, 4).T.reshape(4, 2, 2).tolist()
EIGHT_LINES = " / ".join(" ".join(map(str, row)) for row in np.arange(300, 332).reshape(8, 4))


def sndlib(nodes, demands):
    lines = ["NODES (", *nodes, ")", "DEMANDS ("]
    return " / ".join([*lines, *(f"D ( {a} {b} ) 1 5 UNLIMITED" for a, b in demands), ")"])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("flow_id,src,dst,size / 1,a,b,50 / 2,b,c,20", THREE),
        ("FlowID,SrcAddr,DstAddr,TotalBytes / 1,a,b,50 / 2,b,c,20", THREE),
        ("id,src,dst,x / 1,a,b,50 / 2,b,c,20", THREE),
        ("src,dst,number_of_packets / a,b,50 / b,a,20", TWO),
        ("src,dst,class_a_bytes / a,b,50 / b,a,20", TWO),
        ("host,peer,tx / a,b,50 / b,a,20", TWO),
        ("time_idx,x,y,z / 1,a,b,50 / 1,b,a,20", TWO),
        ("time_idx,dst,src,bytes / 1,b,a,50 / 1,a,b,20 / 2,b,a,50 / 2,a,b,20", TWO * 2),
        ("time,10.0.0.1->10.0.0.2,10.0.0.2->10.0.0.1 / 1,50,20", TWO),
        (",Output 1,Output 2 / Input 1,0,50 / Input 2,20,0", TWO),
        ("0,50  / 20,0 ", TWO),
        ("src,dst,src_city,bytes / a,b,x,50 / b,a,y,20", TWO),
        ("DEMANDS 2 / label src dest bw / demand_0 0 1 50 / demand_1 1 0 20", TWO),
        ("dst_rank,src_rank,bytes / 1,0,50 / 0,1,20", TWO),
        ("col,row,value / 1,0,50 / 0,1,20", TWO),
        ("size,to_host,from_host / 50,b,a / 20,a,b", TWO),
        ("dst\\src,a,b / a,0,20 / b,50,0", TWO),
        ("To \\ From,1,2 / 1,0,20 / 2,50,0", TWO),
        ("dst\\src 0 1 / 0 0 20 / 1 50 0", TWO),
        ("src\\dst,a,b / a,0,50 / b,20,0", TWO),
        ("level_0,level_1,0 / a,b,50 / b,a,20", TWO),
        ("level_0,level_1,0 / 0,1,50 / 1,0,20 / 0,0,0", TWO),
        (",level_0,level_1,0 / 0,a,b,50 / 1,b,a,20", TWO),
        (",,0 / a,b,50 / b,a,20", TWO),
        ("0,1,2 / a,b,50 / b,a,20", TWO),
        (",0,1,2 / 0,a,b,50 / 1,b,a,20", TWO),
        ("dst,src,0 / b,a,50 / a,b,20", TWO),
        ("from,to,2024 / a,b,50 / b,a,20", TWO),
        ("in,out,50 / out,in,20", TWO),
        ("pair,t1,t2,t3,t4 / " + QUEUES, BY_QUEUE),
        ("pair,1,2,3,4 / " + QUEUES.replace("->", "_"), BY_QUEUE),
        (QUEUES, BY_QUEUE),
        ("pair,bytes / a->b,50 / b->a,20", TWO),
        ("time,a->b,a->c,b->a,b->c,c->a,c->b / 1,1,2,3,4,5,6", [[[0, 1, 2], [3, 0, 4], [5, 6, 0]]]),
        ("a_b,a_c,b_a,b_c,c_a,c_b / 1,2,3,4,5,6", [[[0, 1, 2], [3, 0, 4], [5, 6, 0]]]),
        ("time,a->b,b->a,a->c,c->a / 1,1,2,3,4", [[[0, 1, 3], [2, 0, 0], [4, 0, 0]]]),
        ("# b<-a,a<-b,a<-a,b<-b / 50,20,0,0", TWO),
        ("a->a,a->b,b->a,b->b" + " / 0,50,20,0" * 4, TWO * 4),
        ("i1->o1,i2->o1,i1->o2,i2->o2 / 0,20,50,0", TWO),
    ],
)
def test_headings_are_followed(write, content, expected):
    assert read_traffic(write(content)).tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("flow,src,dst,size / 1,a,b,50", "'flow' or 'size' could be the amount.*columns="),
        ("demand,src,dst,x / 1,a,b,50", "could be the amount.*columns="),
        ("src,dst,flow_id / a,b,1", "no column could be the amount"),
        ("src_host,src_rack,dst_rank,bytes / 1,80,2,5", "could be the source"),
        ("receiver,peer,bytes / a,b,50 / b,a,20", "'receiver' does not fit.*columns="),
        ("id,x,y,z / 1,a,b,50 / 2,b,a,20", "'id' does not fit"),
        ("src,dst,bytes / a,b,50 / b,#N/A,20", "line 3: .*#N/A"),
        ("src,dst,bytes / a,b,50 / #REF!,a,20", "line 3: .*#REF!"),
        ("a,b,50 / b,a,20 / b,nan,1", "line 3: .*nan"),
        ("time,src,dst,bytes / 1,a,b,50 / #N/A,b,a,20", "line 3: .*#N/A"),
        ("a->b,a->b,b->a,b->b / 1,2,3,4", "stands twice"),
        ("a->b,b->a,c->a,sum / 1.5,2.5,3,7", "only some columns.*columns="),
        ("pair,t1,total / a->b,1,1 / b->a,2,2", "holds sums"),
        (",out b,out a / in a,1,2 / in b,3,4", "another order"),
        ("1.5 " * 20 + " / " + "2.5 " * 20, "columns=slice.*form='stacked'"),
    ],
)
def test_what_could_mean_two_things_is_refused(write, content, message):
    with pytest.raises(ValueError, match=message):
        read_traffic(write(content))


@pytest.mark.parametrize(
    ("content", "message", "shape"),
    [
        ("dst,a,b / a,0,20 / b,50,0", "rows were taken for sources", (1, 2, 2)),
        ("to/from,a,b / a,0,20 / b,50,0", "rows were taken for targets", (1, 2, 2)),
        ("src,dst,weight,size / a,b,1,50", "'weight' was taken .* not 'size'", (1, 2, 2)),
        ("x,y,0 / a,b,50 / b,a,20", "may be a header", (1, 4, 4)),
        (",x,y,z / 0,0,1,50 / 1,1,0,20", "may be 2 flows", (1, 2, 2)),
        ("window,src,dst,bytes / 1,a,b,50 / 2,a,b,20", "--columns time=", (1, 2, 2)),
        ("src,dst,bytes / a,NA,1", "'NA' was taken for a port", (1, 2, 2)),
        ("00,01,10,11 / 0,0.5,0.2,0", "may be a header of pairs", (2, 2, 2)),
        (" / ".join(f"{k},5,6,7,8" for k in range(5)), "5 numbered snapshots", (1, 5, 5)),
        (
            EIGHT_LINES.replace("301", "0.5").replace("302", "0.5"),
            "8 snapshots of 2 ports.*2 stacked matrices of 4",
            (8, 2, 2),
        ),
        (sndlib("abcde", ["ab", "ac", "db"]), "listed once", (1, 5, 5)),
    ],
)
def test_a_reading_in_doubt_warns(write, content, message, shape):
    with pytest.warns(UserWarning, match=message):
        assert read_traffic(write(content)).shape == shape


def test_snapshots_with_empty_diagonals_and_directed_networks_raise_no_doubt(write):
    assert read_traffic(write(" / ".join(["0 500 200 0"] * 8))).shape == (8, 2, 2)
    assert read_traffic(write(sndlib("abcde", ["ab", "ba", "db"]))).sum() == 15


def test_a_header_of_numbers_is_not_counted_as_a_snapshot(write):
    for count in (2, 5):
        with pytest.warns(UserWarning, match=f"read as {count} snapshots"):
            assert len(read_traffic(write("0,1,2,3" + " / 0.5,0.6,7,8" * count))) == count


def test_a_corner_turns_a_matrix_of_costs_too(write):
    assert read_matrix(write("dst\\src,a,b / a,0,20 / b,50,0")).tolist() == TWO[0]


def test_stacked_matrices(write):
    expected = np.arange(300, 332).reshape(2, 4, 4).tolist()
    for content in (EIGHT_LINES, EIGHT_LINES.replace("315 / ", "315\n\n# second\n")):
        assert read_traffic(write(content), form="stacked").tolist() == expected
    labelled = write("a,0,50 / b,20,0 / a,0,50 / b,20,0")
    assert read_traffic(labelled, form="stacked", columns=slice(1, None)).tolist() == TWO * 2
    with pytest.raises(ValueError, match="4 lines of 3 cells"):
        read_traffic(labelled, form="stacked")


@pytest.mark.parametrize(
    ("content", "columns", "expected"),
    [
        ("0 9 9 50 9 9 20 9 9 0 9 9 / 0 8 8 50 8 8 20 8 8 0 8 8", slice(0, None, 3), TWO * 2),
        ("x,0,50,20,0,note", slice(1, 5), TWO),
        ("src,dst,bytes,packets / a,b,1,50 / b,a,2,20", {"amount": "packets"}, TWO),
        ("p,q,2024 / b,a,50 / a,b,20", {"source": "q", "target": "P", "amount": "2024"}, TWO),
        ("50,7,1,0 / 20,7,0,1", {"source": 3, "target": 2, "amount": 0}, TWO),
        ("day,src,dst,x / 1,a,b,50 / 2,b,a,20", {"time": None}, TWO),
        ("k,src,dst,x / 2,a,b,5 / 1,b,a,2", {"time": 0}, [[[0, 0], [2, 0]], [[0, 5], [0, 0]]]),
    ],
)
def test_columns_picks(write, content, columns, expected):
    assert read_traffic(write(content), columns=columns).tolist() == expected


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"columns": {"amount": "size"}}, "headed 'size'; the headings are src, dst, x"),
        ({"columns": {"amount": 3}}, "use 0 to 2"),
        ({"columns": {"source": 0, "target": 0}}, "two roles"),
        ({"columns": {"from": 0}}, "'source'"),
        ({"columns": [0, 1, 2]}, "slice"),
        ({"columns": slice(None, None, 0)}, "rising slice"),
        ({"columns": slice(5, None)}, "picks none"),
        ({"columns": slice(0, 2)}, "picks 2 of 3"),
        ({"columns": slice(0, 2), "form": "flows"}, "needs form='series'"),
    ],
)
def test_a_wrong_choice_of_columns_is_named(write, choices, message):
    with pytest.raises(ValueError, match=f"columns: .*{message}"):
        read_traffic(write("src,dst,x / a,b,1"), **choices)
