"""Whole jobs, from a recipe or files to their outcome. The commands are thin wrappers of these."""
