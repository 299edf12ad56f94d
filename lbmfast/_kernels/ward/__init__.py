"""Ward's tree: distances, the nearest-neighbour chain, and cuts."""
