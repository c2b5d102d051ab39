"""Gridded models in netCDF files: ours, and those that others have published."""
