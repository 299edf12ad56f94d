"""The balanced residual of a fitted model, and the two nulls that it is compared with."""
