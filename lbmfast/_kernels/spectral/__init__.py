"""The spectral clusterer."""
