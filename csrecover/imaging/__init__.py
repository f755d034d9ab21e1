"""Restoration of images, signals and stacks."""
