"""TIFF in its flavours: plain, ImageJ, OME and GeoTIFF."""
