"""Row and column effects: a model in which lines also differ within their clusters."""
