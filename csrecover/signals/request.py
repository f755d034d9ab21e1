"""A name that has moved."""

from csrecover.signals.limits import Limits

__all__ = ["Limits"]
