"""Fitters: the ways to find labels for a pair (K, H)."""
