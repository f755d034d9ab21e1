"""What is assumed about an image: each prior is a list of stages."""
