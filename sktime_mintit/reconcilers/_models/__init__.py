"""Fit a forecaster to every series of a hierarchy, and get its residuals."""
