"""The self-contained reports on a result and on a study."""
