"""netCDF, tidy tables and atomic replacement."""
