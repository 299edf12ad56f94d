"""Variational Bayes for block models: soft memberships, grown by splits and merges.

The same code clusters rows and columns. An *item* is a row or a column, whichever is at hand.
"""
