"""Where the rays go: one module for each kind of beam, and the compiled loops of its projector."""
