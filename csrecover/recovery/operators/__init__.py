"""What was measured of an image: linear maps from planes, of shape (channels, *space), to data."""
