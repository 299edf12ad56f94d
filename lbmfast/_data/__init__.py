"""Checking and holding a matrix, its names, and the options."""
