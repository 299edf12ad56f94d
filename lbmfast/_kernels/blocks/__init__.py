"""The moments of blocks, and the scores that are sums over them."""
