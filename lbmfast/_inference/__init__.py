"""The test and the choice of cluster numbers, with their options and results."""
