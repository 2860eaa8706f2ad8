"""The physical description of an experiment: frozen, validated classes that solve nothing."""
