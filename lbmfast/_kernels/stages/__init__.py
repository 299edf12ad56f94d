"""Compiled trials with further stages than the paper's: missing cells, effects, normal scores."""
