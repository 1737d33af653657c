"""Figures for print: plots of one metric against one axis, the dashboard's figures, and replayed trials."""
