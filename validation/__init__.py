"""The five studies' published figures beside ours. `make validation` writes docs/validation.md from this."""
