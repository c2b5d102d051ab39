"""Recipes: from TOML or a dict to plugins, and back."""
