"""What `recover` chooses when it is given no weight: the scales, the weights and the support."""
