"""A report's tables, in each output format."""
