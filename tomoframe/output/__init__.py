"""Results: the model on its grid, the result folder, figures and the report."""
