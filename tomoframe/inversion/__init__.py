"""The loop of a run, and the linear solve at each of its steps."""
