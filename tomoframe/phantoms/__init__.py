"""Invented models, each with a survey that senses it."""
