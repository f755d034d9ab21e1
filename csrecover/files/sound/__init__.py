"""Recordings of sound. Plain WAV is read and written here, and all else by libsndfile."""
