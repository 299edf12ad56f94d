"""`analyze`: its choice of a model, its search and its result."""
