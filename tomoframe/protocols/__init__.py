"""The protocols, one a file, each with the values that pass through it.

A plugin is a frozen attrs class whose fields are its options. It inherits from nothing.
"""
