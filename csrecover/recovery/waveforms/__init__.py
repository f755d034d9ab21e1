"""Waveforms: signals and sections that are sparse in time and frequency."""
