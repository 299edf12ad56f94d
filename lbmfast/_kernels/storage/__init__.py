"""How kernels hold a dense or a sparse matrix."""
