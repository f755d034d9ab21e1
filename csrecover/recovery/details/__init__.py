"""The last stage: an ℓ1 recovery of the small features that a prior removed with the noise."""
