"""The instrument for signals: sound, heartbeats, seismic traces and series in time."""
