"""The variational clusterer, and the evidence by which it and others are scored."""
