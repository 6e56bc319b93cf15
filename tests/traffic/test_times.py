import random
from datetime import UTC, datetime, timedelta, timezone

import pytest

from fluidswitch_env import read_traffic
from fluidswitch_env.traffic.times import elapsed_seconds

pytestmark = pytest.mark.filterwarnings("error")


def flows(times):
    return "time;src;dst;bytes / " + " / ".join(
        f"{time};a;b;{k} / {time};b;a;0" for k, time in enumerate(times, start=1)
    )


@pytest.mark.parametrize(
    ("texts", "seconds"),
    [
        (["2", "-1", ".5", "1E1", "+2.0"], [3, 0, 1.5, 11, 3]),
        (["1700000000000000002", "1700000000000000001"], [1, 0]),
        (["2024-01-01T00:00:00.000000001Z", "2024-01-01T00:00:00Z"], [1e-9, 0]),
        (["2024-03-01", "2024-02-28 23:00", "2024-02-29 9"], [90000, 0, 36000]),
        (["2024-01-01T00:00-0130", "2024-01-01 00:00 UTC"], [5400, 0]),
        (["10:00", "9:00", "9:00:01,5"], [3600, 0, 1.5]),
        (["12:00 am", "1:00 PM", "12:00 PM"], [0, 46800, 43200]),
    ],
)
def test_times_become_seconds_from_the_earliest(texts, seconds):
    doubts = []
    assert elapsed_seconds(texts, doubts).tolist() == seconds
    assert not doubts


@pytest.mark.parametrize(
    "texts",
    [[], ["mon"], ["1", "9:00"], ["nan"], ["1e999"], ["2024-02-30"], ["01/02/2024"], ["9:75"]],
)
def test_other_columns_are_not_times(texts):
    assert elapsed_seconds(texts, []) is None


def test_iso_times_agree_with_datetime():
    rng, start = random.Random(0), datetime(2023, 12, 30, tzinfo=UTC)
    instants = [start + timedelta(microseconds=rng.randrange(10**13)) for _ in range(200)]
    zones = [timezone(timedelta(minutes=15 * rng.randint(-48, 56))) for _ in instants]
    texts = [one.astimezone(zone).isoformat() for one, zone in zip(instants, zones, strict=True)]
    expected = [(one - min(instants)).total_seconds() for one in instants]
    assert elapsed_seconds(texts, []).tolist() == expected


@pytest.mark.parametrize(
    ("times", "order"),
    [
        (["2024-01-01T00:00:00.5Z", "2024-01-01T00:00:00Z"], [2, 1]),
        (["2024-01-01T09:00Z", "2024-01-01T10:00+02:00"], [2, 1]),
        (["2024-01-01 10:00", "2024-01-01 9:00"], [2, 1]),
        (["2024-01-01 100", "2024-01-02 1", "2024-01-01 95"], [3, 1, 2]),
        (["2024/01/02 9:00", "2024/01/01 10:00"], [2, 1]),
        (["10:00", "9:00"], [2, 1]),
        (["1,5", "0,25"], [2, 1]),
        (["tue", "mon"], [1, 2]),
    ],
)
def test_snapshots_are_in_order_of_time(write, times, order):
    assert read_traffic(write(flows(times)))[:, 0, 1].tolist() == order


def test_a_mistyped_time_is_named(write):
    with pytest.warns(UserWarning, match="'2x' is no time"):
        assert read_traffic(write(flows(["3", "2x", "1"])))[:, 0, 1].tolist() == [1, 2, 3]


def test_two_spellings_of_a_time_are_one_snapshot(write):
    assert read_traffic(write("t,src,dst,x / 1,a,b,5 / 1.0,b,a,2")).tolist() == [[[0, 5], [2, 0]]]


@pytest.mark.parametrize(
    ("texts", "seconds", "doubt"),
    [
        (["23:30", "23:45", "0:00"], [0, 900, 1800], "starts again"),
        (["11:00", "12:00", "1:00"], [0, 3600, 7200], "starts again"),
        (["2024-01-01T02:00+01:00", "2024-01-01T00:00"], [3600, 0], "taken for UTC"),
    ],
)
def test_times_in_doubt_warn(write, texts, seconds, doubt):
    assert elapsed_seconds(texts, []).tolist() == seconds
    with pytest.warns(UserWarning, match=doubt):
        read_traffic(write(flows(texts)))


@pytest.mark.parametrize("header", ["time,src,dst,bytes / ", ""])
def test_a_trace_of_packets_is_called_one(write, header):
    path = write(header + " / ".join(f"{min(k, 1998)},a,{'bc'[k % 2]},5" for k in range(2000)))
    with pytest.warns(UserWarning, match="2,000 lines .* 1,999 matrices, most with a single entry"):
        read_traffic(path)
    with pytest.warns(UserWarning, match="added up"):
        assert read_traffic(path, columns={"time": None})[:, 0].tolist() == [[0, 5000, 5000]]


@pytest.mark.parametrize("heading", ["start_time", "timeslot"])
def test_the_warning_of_repeats_names_the_column_of_times(write, heading):
    path = write(f"proto,{heading},src,dst,bytes / 6,1,a,b,5 / 6,2,a,b,2")
    with pytest.warns(UserWarning, match=f"if '{heading}' holds their times.*columns="):
        read_traffic(path)
    assert read_traffic(path, columns={"time": heading})[:, 0, 1].tolist() == [5, 2]
