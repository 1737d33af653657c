"""A device's reports in CSV and MATLAB files."""
