"""From file to file, for any instrument: on one core, on many, or on a cluster."""
