"""The dashboard's HTML page."""
