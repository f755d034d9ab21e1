"""Test problems, suites, and the reports that compare methods on them."""
