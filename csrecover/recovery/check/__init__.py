"""Checks an answer against its data. Every instrument asks its questions through these modules."""
