"""Direction rules, and the registry that plugins add to."""
