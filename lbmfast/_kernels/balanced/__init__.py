"""The balanced test: its residual, its eigenvalue, and the draws from its nulls."""
