"""Random streams, and the matrices drawn from them."""
