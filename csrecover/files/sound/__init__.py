"""Recordings of sound: WAV and FLAC."""
