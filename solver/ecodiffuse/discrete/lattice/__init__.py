"""A raster whose pixels are patches, by finite volumes. It is spread over the ranks like a mesh."""
