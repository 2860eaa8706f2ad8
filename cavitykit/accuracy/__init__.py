"""How far off a solver is, from a better theory on the same request, and which solver to use."""
