"""Shipped recipes. Each module here has a `recipe()` that returns one, with its data."""

NAMES = ("rayleigh", "mantle", "ct", "local", "array", "refraction", "dispersion", "radial")
