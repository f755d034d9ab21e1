"""The instrument for NMR: fills in the increments that non-uniform sampling left out."""
