"""The studies of Watanabe and Suzuki's "Goodness-of-fit Test for Latent Block Models".

Each study is a function that returns `findings.Findings`. Nothing here prints or saves them.
"""

STUDIES = ("null-law", "too-few-clusters", "accuracy", "icl-comparison", "house-votes")
