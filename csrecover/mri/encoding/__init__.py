"""From an image to its samples: the coils, and the Fourier transform on or off the grid."""
