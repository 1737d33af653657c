"""Starting or connecting to a Dask cluster, and sending work to it."""
