"""The coflow benchmark's format, in which a line is a shuffle from mappers to reducers.

The first line counts the racks and the coflows. Each other line has an ID, a time in milliseconds,
the number of mappers, their racks, the number of reducers, and `rack:megabytes` for each reducer.
"""

import re
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..tabular.cells import has_content, numbered_lines
from ..times import NUMBER
from ..traces import ExactNumbers, TimedFlows, check_flow_count
from .text import TextFile

_COUNTS = re.compile(r"\s*\d+\s+\d+\s*", re.ASCII)
_COFLOW = re.compile(r"\s*\S+\s+\S+(\s+\d+){3,}\s+\d+:", re.ASCII)


class _Coflow(NamedTuple):
    time: Fraction
    mappers: list[int]
    reducers: list[int]
    megabytes: list[Fraction]


def holds_coflows(start: str) -> bool:
    """Whether the start of a file has two counts and a coflow."""
    lines = list(islice((line for _, line in numbered_lines(start) if has_content(line)), 2))
    return len(lines) == 2 and bool(_COUNTS.fullmatch(lines[0]) and _COFLOW.match(lines[1]))


def read_coflows(file: TextFile) -> TimedFlows:
    """A flow from each mapper to each reducer, with an even share of the reducer's megabytes."""
    lines = ((number, line) for number, line in file.lines() if has_content(line))
    racks, count = map(int, next(lines)[1].split())
    hosts: dict[int, int] = {}
    sources, targets, shares, repeats, times, flows = [], [], [], [], [], 0
    for number, line in lines:
        try:
            coflow = _parse(line.split(), racks)
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        mappers, reducers = (
            np.array([hosts.setdefault(rack, len(hosts)) for rack in side], dtype=np.intc)
            for side in (coflow.mappers, coflow.reducers)
        )
        flows += len(mappers) * len(reducers)
        check_flow_count(flows)
        sources.append(np.tile(mappers, len(reducers)))
        targets.append(np.repeat(reducers, len(mappers)))
        shares += [megabytes / len(mappers) for megabytes in coflow.megabytes]
        repeats += [len(mappers)] * len(reducers)
        times.append(coflow.time)
    if len(times) != count:
        raise ValueError(
            f"its first line counts {count} coflows, but {len(times)} follow; the file may be cut "
            "short. Mend the count"
        )
    amounts, starts = ExactNumbers.of(shares), ExactNumbers.of(times)
    return TimedFlows(
        tuple(map(str, hosts)),
        np.concatenate(sources),
        np.concatenate(targets),
        amounts._replace(multiples=np.repeat(amounts.multiples, repeats)),
        starts._replace(multiples=np.repeat(starts.multiples, list(map(len, sources)))),
        form=f"{count:,} coflows",
        time_unit="ms",
    )


def _parse(words: list[str], racks: int) -> _Coflow:
    mappers = _counted(words, 2, "mappers")
    reducers = [word.partition(":") for word in _counted(words, 3 + len(mappers), "reducers")]
    if extra := words[4 + len(mappers) + len(reducers) :]:
        raise ValueError(f"{extra[0]!r:.40} stands after the last reducer; mend their count")
    return _Coflow(
        _number(words[1], "time"),
        [_rack(word, racks) for word in mappers],
        [_rack(rack, racks) for rack, _, _ in reducers],
        [_number(size, f"megabytes of reducer {rack:.20}") for rack, _, size in reducers],
    )


def _counted(words: list[str], k: int, what: str) -> list[str]:
    """The words that the number at position k counts."""
    word = words[k] if k < len(words) else ""
    if not word.isdecimal() or not 0 < int(word) < len(words) - k:
        raise ValueError(
            f"expected the number of {what}, at least 1, and then as many of them; found "
            f"{word!r:.40} and {len(words[k + 1 :])} more words. Mend the line"
        )
    return words[k + 1 : k + 1 + int(word)]


def _rack(word: str, racks: int) -> int:
    if not word.isdecimal() or int(word) > racks:  # they may be numbered from 0 or from 1
        raise ValueError(f"{word!r:.40} is not one of the {racks} racks that the first line counts")
    return int(word)


def _number(word: str, what: str) -> Fraction:
    if not NUMBER.fullmatch(word) or Fraction(word) < 0:
        raise ValueError(f"found {word!r:.40} as the {what}; write a plain number of at least 0")
    return Fraction(word)
