"""The ways to judge a fitted model. They see only its residual and its null."""
