"""Argument checks, flat names, atomic files and versions."""
