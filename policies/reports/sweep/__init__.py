"""The result of a sweep: its overall scores, table, figures and files."""

from .report import SweepReport

__all__ = ["SweepReport"]
