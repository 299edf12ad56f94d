"""Compiled code: arrays and scalars in, status flags out.

Kernels check nothing and allocate nothing. Their callers validate every shape and index, and own
the scratch space, which the plain-Python ``allocate`` functions beside the kernels lay out.
"""
