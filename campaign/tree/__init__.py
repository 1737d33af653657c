"""A store as an xarray tree. All use of xarray's private names is in this folder."""
