"""Readers of raw MRI data. Each gives a `Series`, and reads no samples until they are asked for."""
