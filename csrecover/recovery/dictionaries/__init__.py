"""Ways to describe an image sparsely. Each gives the `shrink` of one stage."""
