"""Creating, extending and refreshing a store, and adding a device's scores."""
