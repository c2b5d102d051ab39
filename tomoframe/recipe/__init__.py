"""From a recipe and its data to the setup of a run, and back to a recipe."""
