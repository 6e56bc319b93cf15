"""Vector environments: many sub-environments stepped together in compiled code."""

from ...moved import forwarder

__getattr__ = forwarder(__name__)
