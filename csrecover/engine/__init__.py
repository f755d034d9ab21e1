"""The one iteration behind every task, and its parts."""
