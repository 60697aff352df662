"""The shared layer: labels, broadcasting, gaps, status codes and dask, for every model."""
