"""How much noise an image holds, and of what kind."""
