"""Numerical tools that know no theory: compiling, integrators, LAPACK and Sobol points."""
