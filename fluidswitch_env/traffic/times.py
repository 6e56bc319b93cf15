"""Times as numbers: plain numbers, ISO 8601 dates and times, and times of day."""

import re
from collections.abc import Sequence
from datetime import date
from decimal import Context, Decimal, localcontext

import numpy as np

from ..model.checks import Array

_HOUR, _DAY = 3600, 86400
NUMBER = re.compile(r"[+-]?(\d{1,40}(\.\d{0,40})?|\.\d{1,40})(e[+-]?0?\d\d?)?", re.I | re.ASCII)
_CLOCK = r"(?P<hour>\d\d?)(:(?P<minute>[0-5]\d)(:(?P<second>[0-6]\d([.,]\d{1,40})?))?)?"
_CLOCK += r" ?(?P<half>[ap]m)?"
_ZONE = r" ?(?P<zone>Z|UTC|GMT|(?P<sign>[+-])(?P<hours>[01]\d)(:?(?P<minutes>[0-5]\d))?)?"
_TIME_OF_DAY = re.compile(rf"(?=.*:){_CLOCK}", re.I | re.ASCII)
# 9-15 could be a quarter past nine, so an offset has to follow a time with a colon.
_DATE = r"(?P<date>\d{4}[-/]\d\d[-/]\d\d)"
_ISO = re.compile(rf"{_DATE}([T ](?!\d+-){_CLOCK}{_ZONE})?", re.I | re.ASCII)


def elapsed_seconds(texts: Sequence[str], warnings: list[str], decimal: str = ".") -> Array | None:
    """The seconds from the earliest of these times to each, or None if they are not times.

    All must be of one kind: numbers, which keep their own unit, ISO 8601 dates, or times of day.
    They are subtracted exactly, so nanoseconds since 1970 stay apart. A number may have `decimal`
    in place of its point. Doubts are added to `warnings`.

    >>> elapsed_seconds(["2024-01-01T00:00:00.5Z", "2024-01-01T01:00+01:00"], []).tolist()
    [0.5, 0.0]
    >>> elapsed_seconds(["10:00", "9:00"], []).tolist()
    [3600.0, 0.0]
    """
    with localcontext(Context(prec=60)):
        if not (times := exact_times(texts, warnings, decimal)):
            return None
        earliest = min(times)
        return np.array([float(time - earliest) for time in times])


def exact_times(texts: Sequence[str], warnings: list[str], decimal: str = ".") -> list[Decimal]:
    """The times that `elapsed_seconds` subtracts, or an empty list if they are not times."""
    with localcontext(Context(prec=60)):
        times = _numbers(texts, decimal) or _dates(texts, warnings)
        return times or _times_of_day(texts, warnings)


def snapshot_numbers(texts: Sequence[str], warnings: list[str], decimal: str = ".") -> np.ndarray:
    """The place of each of these distinct texts in a series. Equal times share one.

    Texts that are not times keep their order, unless all start with an ISO date.
    """
    keys: Array | list[str] | None = elapsed_seconds(texts, warnings, decimal)
    if keys is None:
        odd = [text for text in texts if elapsed_seconds([text], [], decimal) is None]
        if 0 < 2 * len(odd) < len(texts):
            warnings.append(
                f"{odd[0]!r:.40} is no time, unlike most in its column, so the snapshots may be "
                "out of order; mend it"
            )
        if not all(re.match(r"\d{4}-\d\d-\d\d", text) for text in texts):
            return np.arange(len(texts))
        # Whole numbers are padded, so that 2024-01-01_9h comes before 2024-01-01_10h.
        keys = [re.sub(r"(?<![.\d])\d+", lambda m: m[0].zfill(20), text) for text in texts]
    places = {key: k for k, key in enumerate(sorted(set(keys)))}
    return np.array([places[key] for key in keys])


def _numbers(texts: Sequence[str], decimal: str) -> list[Decimal]:
    plain = [text.replace(decimal, ".") for text in texts]
    return list(map(Decimal, plain)) if all(map(NUMBER.fullmatch, plain)) else []


def _dates(texts: Sequence[str], warnings: list[str]) -> list[Decimal]:
    times, has_zone = [], set()
    for text in texts:
        if not (match := _ISO.fullmatch(text)):
            return []
        try:
            day = date.fromisoformat(match["date"].replace("/", "-")).toordinal()
        except ValueError:
            return []
        clock = _since_midnight(match)
        if clock > _DAY or (clock == _DAY and not match["minute"]):
            return []  # such as the number of a slot after the date
        offset = _HOUR * int(match["hours"] or 0) + 60 * int(match["minutes"] or 0)
        times.append(day * _DAY + clock + (offset if match["sign"] == "-" else -offset))
        has_zone.add(bool(match["zone"]))
    if len(has_zone) > 1:
        warnings.append(
            "only some times name their time zone, and the others were taken for UTC; give every "
            "time its offset"
        )
    return times


def _times_of_day(texts: Sequence[str], warnings: list[str]) -> list[Decimal]:
    """Seconds since the first midnight. Rising times may go round the clock once."""
    matches = [match for text in texts if (match := _TIME_OF_DAY.fullmatch(text))]
    if len(matches) < len(texts):
        return []
    times = list(map(_since_midnight, matches))
    falls = [k for k in range(1, len(times)) if times[k] < times[k - 1]]
    if len(falls) != 1 or times[-1] >= times[0]:
        return times
    [k] = falls
    latest, earliest = times[k - 1], times[k]
    if latest - earliest < 11 * _HOUR or latest - earliest >= _DAY:
        return times
    warnings.append(
        f"{texts[k]} was taken to come after {texts[k - 1]}, as the clock starts again; if it "
        "comes before, sort the lines or add dates"
    )
    turn = _DAY // 2 if earliest >= _HOUR and latest < 13 * _HOUR else _DAY
    return times[:k] + [time + turn for time in times[k:]]


def _since_midnight(match: re.Match[str]) -> Decimal:
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    seconds = Decimal((match["second"] or "0").replace(",", "."))
    return _HOUR * hour + 60 * int(match["minute"] or 0) + seconds
