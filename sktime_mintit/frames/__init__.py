"""Conversion between pandas frames and arrays, and input checks. Private."""
