"""Finding plugins, and building them by name."""
