"""Kernels that fit one set of labels to a network's nodes."""
