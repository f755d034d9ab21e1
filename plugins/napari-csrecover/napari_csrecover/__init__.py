"""A napari panel that restores image layers with csrecover."""
