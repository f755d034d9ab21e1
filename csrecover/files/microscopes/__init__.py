"""The formats of light microscopes' makers, which are read but not written."""
