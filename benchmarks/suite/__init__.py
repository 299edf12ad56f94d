"""The asv suite. It calls public names only, so that it can measure any commit.

asv takes a larger value for a worse one, so every value here is a cost or an error.
"""
