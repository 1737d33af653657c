"""What a store's files hold. docs/store-format.md describes it."""
