"""What is assumed about an image, whatever measured it."""
