"""Mean field and the pair closure for any list of terms, in NumPy. Several solvers share them."""
