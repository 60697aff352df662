"""Reading files, returns, curves and netCDF."""
