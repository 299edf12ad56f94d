"""Threads, BLAS, memory, files and messages: what the process needs, whatever it computes."""
