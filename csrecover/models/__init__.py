"""From a function that returns a `Model` to an instrument: `recover`, and those of plugins."""
