"""The only code that knows Numba's internals: the decorators, the linker and the cache."""
