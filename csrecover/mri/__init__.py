"""The MRI instrument: k-space from any number of coils, on the grid or off it, to an image."""
