"""The Zarr format: create, extend, write and open."""
