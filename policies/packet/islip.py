"""Where the pickles of version 0.1 look for iSLIP."""

from .iterative import ISlip

__all__ = ["ISlip"]
