"""Matrices in chunks, which are held in memory or kept on disk."""
