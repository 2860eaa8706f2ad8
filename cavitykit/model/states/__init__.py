"""Many-body states, as distributions of atom positions."""
