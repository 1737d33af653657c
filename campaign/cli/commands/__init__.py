"""The commands and their options. Each imports its module in `actions` only when it runs."""
