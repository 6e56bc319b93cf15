"""What a table's headings mean: a column's role, a pair of ports, or a matrix's corner.

A column of flows has one of four roles: "source", "target", "amount" or "time".
"""

import re
from typing import NamedTuple

from ...model.checks import MAX_PORTS
from ..ports import Names, names_from_labels, port_name
from .cells import is_number

_SOURCE = "src|source|from|origin|orig|sender|ingress|input|in"
_TARGET = "dst|dest|destination|target|tgt|to|sink|receiver|egress|output|out"
_AMOUNT = "amount|rate|demand|demandvalue|value|volume|traffic|bytes|packets|weight|load|flow"
_TIME = "t|ts|time|timestamp|date|datetime|day|hour|slot|step|epoch|period|interval|snapshot"
_UNIT = "s|ms|sec|[kmg]?bps"
_KIND = f"node|port|id|name|ip|{_UNIT}"
# A whole heading, perhaps with a unit or a word such as 'node' after it.
_HEADINGS = {
    role: re.compile(rf"({words})([ _-]?({after}))?( ?[(\[].*)?", re.IGNORECASE)
    for role, words, after in (
        ("source", f"{_SOURCE}|s|o|i|u", _KIND),
        ("target", f"{_TARGET}|d|t|j|v", _KIND),
        ("amount", _AMOUNT, _UNIT),
        ("time", _TIME, f"{_KIND}|idx|index"),
    )
}
# One word of a longer heading, as in 'dst_rank' or 'TotalBytes'.
_WORDS = {
    "source": re.compile(rf"{_SOURCE}|src[a-z]+|saddr|tx|send|sending|row"),
    "target": re.compile(rf"{_TARGET}|dst[a-z]+|daddr|rx|recv|receiving|col|column"),
    "amount": re.compile(
        rf"{_AMOUNT}|size|bw|bandwidth|throughput|count|octets|bits|pkts|[kmg]?bps|[kmg]b"
    ),
}
# A word for a source, and the word for a target that goes with it.
_OPPOSITES = re.compile(
    r"(src|source|orig|origin)(?P<rest>[a-z]*) (dst|dest|destination|target|tgt|sink)(?P=rest)|"
    "from to|in out|input output|ingress egress|sender receiver|sending receiving|send recv|tx rx|"
    "row col|row column|saddr daddr|s d|s t|o d|i j|u v"
)
_TRANSPORT_PORT = re.compile(r"(src|source|dst|dest|destination)[ _-]?port", re.IGNORECASE)
_TIME_WORD = re.compile(rf"{_TIME}|[a-z]*time[a-z]*|start|window|tick|tm|matrix")
_START = "start|begin|arrival"
_START_TIME = re.compile(
    rf"(flow ?)?(({_START})( ?(time|timestamp|ts))?|(t|time) ({_START})|time|timestamp|ts)"
    r"( ([mun]?s|[mun]?secs?|seconds))?"
)
_LABEL = re.compile("id|flowid|idx|index|name|label|key|type|class|unnamed")
_LINE_NUMBER = ("#", "no.")
_ARROW = re.compile(r" ?(?:-+>|=>|[>→]|[ _]to[ _]) ?")
_BACK_ARROW = re.compile(r" ?(?:<-+|←) ?")
ROLES = tuple(_HEADINGS)


def _words(heading: str) -> list[str]:
    return re.findall(r"[a-z]+|\d+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def columns_headed(row: list[str], role: str) -> list[int]:
    """The columns whose whole heading names a role."""
    return [k for k, text in enumerate(row) if _HEADINGS[role].fullmatch(text)]


def is_identifier(heading: str) -> bool:
    """Whether a heading such as 'flow_id' marks labels, and so neither amounts nor times."""
    words = _words(heading)
    if words and words[-1] not in ("flow", "demand") and _WORDS["amount"].fullmatch(words[-1]):
        return False  # as in 'class_a_bytes'
    numbers = len(words) > 1 and words[-1] in ("no", "nr", "number")
    return numbers or heading.lower() in _LINE_NUMBER or any(map(_LABEL.fullmatch, words))


def without_note(heading: str) -> str:
    """A heading without the unit or remark in brackets at its end."""
    return re.sub(r" ?[(\[].*", "", heading)


def is_id(heading: str) -> bool:
    """Whether a heading says outright that its column holds IDs, which are never amounts."""
    return heading.lower() in _LINE_NUMBER or _words(without_note(heading))[-1:] in (
        ["id"],
        ["flowid"],
    )


def mentions_time(heading: str) -> bool:
    """Whether a heading such as 'start_time' or 'tm_id' has a word for a time or a snapshot."""
    return any(map(_TIME_WORD.fullmatch, _words(heading)))


def is_start_time(heading: str) -> bool:
    """Whether a heading such as 'start' or 'time_ns' says when a flow arrives, unlike 'end'."""
    return bool(_START_TIME.fullmatch(" ".join(_words(without_note(heading)))))


def is_plain_port(heading: str) -> bool:
    """Whether a whole heading names a source or target. 'src_port' may be TCP's, so does not."""
    is_whole = any(_HEADINGS[role].fullmatch(heading) for role in ("source", "target"))
    return is_whole and not _TRANSPORT_PORT.fullmatch(heading)


def match_each_other(source: str, target: str) -> bool:
    """Whether two headings differ only in opposite words, as 'src_ip' and 'dst_ip' do."""
    first, second = _words(source), _words(target)
    if len(first) != len(second):
        return False
    different = [f"{a} {b}" for a, b in zip(first, second, strict=True) if a != b]
    return len(different) == 1 and bool(_OPPOSITES.fullmatch(different[0]))


def _mentioned_role(heading: str) -> str | None:
    """The role that a word of a short heading suggests, such as "target" for 'dst_rank'."""
    words = _words(without_note(heading))
    if len(words) > 3 or any(map(str.isdigit, words)):
        return None
    roles = [role for role, pattern in _WORDS.items() if any(map(pattern.fullmatch, words))]
    if "amount" in roles:
        return None if is_identifier(heading) else "amount"
    return roles[0] if len(roles) == 1 else None


def columns_mentioning(row: list[str], role: str) -> list[int]:
    """The columns with a word for the role in their heading."""
    return [k for k, text in enumerate(row) if _mentioned_role(text) == role]


def candidate_columns(row: list[str], role: str) -> list[int]:
    """The columns that may have a role, judging by their headings.

    A one-word heading such as 'src' excludes those that only mention the role, such as 'src_city'.
    A longer one such as 'src_port' does not, so both are returned.
    """
    whole = columns_headed(row, role)
    if role == "time" or (whole and role == "amount"):
        return whole
    if any(len(_words(row[k])) == 1 and len(row[k]) > 1 for k in whole):
        return whole
    return sorted({*whole, *columns_mentioning(row, role)})


def is_flow_header(row: list[str]) -> bool:
    """Whether a row has headings for a source and a target, as a list of flows does."""
    if not 3 <= len(row) <= MAX_PORTS or any(map(is_number, row[:-1])):
        return False
    sources, targets = candidate_columns(row, "source"), candidate_columns(row, "target")
    if len(sources) == 1 and (len(targets) == 1 or columns_headed(row, "target")):
        return True
    whole = columns_headed(row, "source")
    plain = [k for k in whole if is_plain_port(row[k])]
    if len(row) != 4 and 1 in (len(whole), len(plain)) and columns_headed(row, "target"):
        return True  # four columns are left to the usual order, in which the first is a time
    return bool(sources and targets and candidate_columns(row, "amount"))


def is_header_ending_in_number(row: list[str]) -> bool:
    """Whether a row heads flows although it ends in a number, like pandas' 'level_0,level_1,0'."""
    if len(row) < 3 or not is_number(row[-1]):
        return False
    if all(re.fullmatch(r"(level_\d|Unnamed: \d)?", text) for text in row[-3:-1]):
        return row[-1] == "0" and not any(map(is_number, row[:-1]))
    return is_flow_header(row) and all(len(text) > 1 for text in row[-3:-1])


def corner_order(corner: str) -> list[str]:
    """The roles that a matrix's corner names, such as target and source for 'dst\\src'."""
    roles = [_mentioned_role(word) for word in _words(corner)]
    sides = [role for role in roles if role in ("source", "target")]
    return sides if len(roles) <= 2 * len(sides) else []


def has_arrow(text: str) -> bool:
    return bool(_ARROW.search(text) or _BACK_ARROW.search(text))


def split_pair(text: str) -> tuple[str, str] | None:
    """The source and target in a->b, b<-a, a_b or (a, b)."""
    text = text.strip("()[] ")
    if _BACK_ARROW.search(text):
        ends = _BACK_ARROW.split(text)[::-1]
    else:
        ends = _ARROW.split(text) if has_arrow(text) else re.split(" ?[-_:/,] ?", text)
    if len(ends) != 2 or not all(ends):
        return None
    return port_name(ends[0].strip("'")), port_name(ends[1].strip("'"))


class Pairs(NamedTuple):
    """The ports that labels such as a->b name, and the queue that each label stands for."""

    ports: Names
    indices: list[int]  # of each label, in the flat matrix


def read_pairs(labels: list[str]) -> Pairs | None:
    """The ports and queues of labels such as a->b, or None if they are not all pairs.

    Labels without arrows, such as a_b, count only if every pair of different ports is among them.
    """
    pairs = [pair for pair in map(split_pair, labels) if pair]
    if not pairs or len(pairs) < len(labels):
        return None
    arrows = all(map(has_arrow, labels))
    if len(set(pairs)) < len(pairs):
        if not arrows:
            return None
        twice = next(
            label for label, pair in zip(labels, pairs, strict=True) if pairs.count(pair) > 1
        )
        raise ValueError(f"the pair {twice!r:.40} stands twice; keep one, or pick with columns=")
    sources, targets = (tuple(dict.fromkeys(ends)) for ends in zip(*pairs, strict=True))
    n = len(sources)
    if (
        arrows
        and len(targets) == n > 1
        and len(pairs) == n * n
        and set(sources).isdisjoint(targets)
    ):
        ports = names_from_labels(sources, targets)  # inputs and outputs have names of their own
    elif arrows or (
        set(sources) == set(targets) and sum(a != b for a, b in pairs) == n * (n - 1) > 0
    ):
        ports = sources = targets = tuple(dict.fromkeys(sources + targets))
    else:
        return None
    row, column = ({name: k for k, name in enumerate(ends)} for ends in (sources, targets))
    return Pairs(ports, [row[source] * len(ports) + column[target] for source, target in pairs])
