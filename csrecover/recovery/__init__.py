"""Operators, priors and the monotone systems that pair them."""
