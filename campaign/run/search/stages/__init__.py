"""The stages of a search, named as in docs/compliance.md. `compute.search` runs them in order."""
