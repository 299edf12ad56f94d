"""What is fitted to a matrix: structure, family and effects, and the residual and null of a fit."""
