"""What JPEG did to a picture: finding it in the pixels, and undoing it."""
