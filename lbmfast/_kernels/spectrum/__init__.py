"""The standardised residual, and its top eigenvalue."""
