"""A campaign from start to end: prepare the store, compute the grid, then search."""
