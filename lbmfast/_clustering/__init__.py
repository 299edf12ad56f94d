"""Row and column clusters: Ward, spectral, or the caller's own."""
