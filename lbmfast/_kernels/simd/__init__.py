"""Vectors of 16 numbers, aligned buffers and BLAS, for use inside kernels."""
