"""OME-Zarr 0.1 to 0.5, and bare Zarr arrays: folders in which each chunk is a file."""
