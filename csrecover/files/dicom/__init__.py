"""DICOM files and series, which are read but not written."""
