"""A store as an xarray tree.

The commands use the plain xarray objects that `open` gives. The subclasses in `dataset` and `datatree` are only
for what `open_results`, `submit` and `envelope` return to Python programs.
"""
