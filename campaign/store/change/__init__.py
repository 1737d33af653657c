"""Changing what a store is for: creating, extending and refreshing it, and adding a device's scores."""
