"""Compiled numerics: arrays in, arrays out. Nothing here knows of the rest of the package."""
