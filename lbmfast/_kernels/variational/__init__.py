"""Variational Bayes for block models: soft memberships, grown by splits and merges."""
