"""The three commands. Each is a typed function that returns `csrecover.Model`s."""

from csrecover_cameras.commands.lensless import lensless
from csrecover_cameras.commands.single_pixel import single_pixel
from csrecover_cameras.commands.snapshot import snapshot

__all__ = ["lensless", "single_pixel", "snapshot"]
