"""Atoms with more than two levels, as a medium for ``mean_field``."""
