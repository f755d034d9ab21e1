"""Finds the blur kernel of an image from the image alone."""
