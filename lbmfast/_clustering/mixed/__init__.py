"""The clusterer of the mixed family: latent classes of rows, and groups of variables."""
