"""The sets of entries. Each module lists its own in `ENTRIES`."""
