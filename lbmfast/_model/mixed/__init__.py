"""The mixed family: in each row cluster, every column has a law of its own."""
