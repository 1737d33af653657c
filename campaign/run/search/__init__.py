"""The search for each configuration's worst case in each test, between the grid's points and beyond its trials."""
