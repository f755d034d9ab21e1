"""The built-in suites, and the registry that adds those of plugins."""
