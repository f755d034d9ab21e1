"""Reading and writing arrays and images, with their metadata."""
