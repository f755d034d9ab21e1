"""The old home of a name that is now in patches.py."""

from csrecover.recovery.priors.patches import PATCHES_OVER_TIME

__all__ = ["PATCHES_OVER_TIME"]
