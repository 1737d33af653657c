"""A store as an xarray tree.

The commands use `open.as_tree`, which gives plain xarray objects. The subclasses in `dataset` and `datatree` are
only for what `open_results`, `submit` and `envelope` return to Python programs.
"""
