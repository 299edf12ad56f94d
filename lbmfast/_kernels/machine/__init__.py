"""The compiler's options, vectors, aligned buffers and BLAS."""
