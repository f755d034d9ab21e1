"""Describes the built-in formats. Every module here is found, and asked as a plugin would be.

All of them are imported at every start, so they name their readers and import none.
"""
