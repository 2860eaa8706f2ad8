"""How well solvers know their own errors, on random systems that can be solved exactly.

``python -m tests.survey`` prints the rates, for all families or for those that it is given.
``--references`` first finds the exact solutions anew, which takes minutes, and ``--figure`` draws
the manual's picture.
"""
