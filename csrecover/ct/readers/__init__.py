"""The files that scans come in. Each reader gives a `StoredScan`."""
