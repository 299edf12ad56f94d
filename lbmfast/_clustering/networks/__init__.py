"""Clusterers that give a network's nodes one set of labels."""
