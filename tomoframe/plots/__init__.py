"""Figures of models, fits and kernels."""
