"""SciPy's interfaces on our kernels. What a fast path does not recognise goes to SciPy."""
