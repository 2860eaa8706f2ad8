"""Atoms with any levels in any number of modes: what several theories share."""
