"""The options and warnings of one read, and the limits on the size of traffic."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral

from ..model.checks import MAX_PORTS

# A year of 22 ports at 15 minutes is 17 million numbers, and 424 MB as NumPy writes them.
MAX_TRAFFIC_BYTES = 512 * 2**20
MAX_NUMBERS = 2**25
MAX_FILES = 2**17  # over a year at 5 minutes

USE_READ_TRACE = "play them as a trace, with read_trace (--trace FILE)"

Columns = slice | Mapping[str, str | int | None]


@dataclass
class ReadContext:
    """The user's arguments to `read_traffic`, checked, and the warnings collected so far."""

    form: str | None = None
    pairs: str | None = None
    decimal: str | None = None
    columns: Columns | None = None
    one_of_many: bool = False  # one file of several may list no flows
    warnings: list[str] = field(default_factory=list)  # issued only if the read succeeds

    def __post_init__(self) -> None:
        for name, value, choices in (
            ("form", self.form, ("matrix", "series", "stacked", "flows")),
            ("pairs", self.pairs, ("one-way", "both-ways")),
            ("decimal", self.decimal, (".", ",")),
        ):
            if value is not None and value not in choices:
                raise ValueError(f"{name}: found {value!r}; use {' or '.join(map(repr, choices))}")
        if self.columns is not None:
            forms = _forms_for(self.columns)
            if self.form not in (None, *forms):
                raise ValueError(f"columns: found {self.columns!r}, which needs form={forms[0]!r}")
            self.form = self.form or forms[0]

    @property
    def headings(self) -> list[str]:
        """The column headings that the user named in `columns`."""
        chosen = self.columns.values() if isinstance(self.columns, Mapping) else ()
        return [column for column in chosen if isinstance(column, str)]

    def refuse_both_ways(self) -> None:
        """Raises if pairs="both-ways" was given. Called for every form but flows."""
        if self.pairs == "both-ways":
            raise ValueError("holds whole matrices, and pairs='both-ways' is only for flows")


def _forms_for(columns: object) -> tuple[str, ...]:
    """The forms that this `columns` argument can apply to, with the default first."""
    if isinstance(columns, slice):
        ends = (columns.start, columns.stop, columns.step)
        if all(isinstance(end, Integral | None) for end in ends) and (
            columns.step is None or columns.step > 0
        ):
            return "series", "stacked"
    elif isinstance(columns, Mapping) and all(
        role in ("source", "target", "amount", "time") and isinstance(column, str | Integral | None)
        for role, column in columns.items()
    ):
        return ("flows",)
    raise ValueError(
        f"columns: found {columns!r:.80}; use a rising slice, or a dictionary from 'source', "
        "'target', 'amount' and 'time' to headings or positions"
    )


def selected_columns(columns: slice, width: int) -> range:
    """The positions that a slice selects among `width` columns. Raises if there are none."""
    if not (chosen := range(width)[columns]):
        raise ValueError(f"columns: picks none of the {width} columns, which count from 0")
    return chosen


def check_file_size(size: int) -> None:
    if size > MAX_TRAFFIC_BYTES:
        raise ValueError(
            f"larger than the limit of {MAX_TRAFFIC_BYTES >> 20} MiB; keep a shorter period"
        )


def check_array_size(snapshots: int, n: int) -> None:
    if n > MAX_PORTS:
        raise ValueError(f"has more than the limit of {MAX_PORTS} ports")
    if snapshots * n * n > MAX_NUMBERS:
        raise ValueError(
            f"has more than the limit of {MAX_NUMBERS:,} numbers, which is "
            f"{MAX_NUMBERS // n**2:,} snapshots of {n} ports; keep a shorter period"
        )
