"""Joining stores by their labels. No code of the user's is run, and no input is changed."""
