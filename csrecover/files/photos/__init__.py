"""The formats of cameras and screens: PNG, JPEG, BMP, WebP and HEIC."""
