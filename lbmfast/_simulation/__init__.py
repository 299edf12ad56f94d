"""Block models, trials, the runner and its checkpoints."""
