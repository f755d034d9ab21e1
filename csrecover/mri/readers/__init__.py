"""Readers of scans. Each gives `RawData`, and reads no samples until they are asked for."""
