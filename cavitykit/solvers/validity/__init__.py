"""What each approximation neglects, estimated in one place for all solvers."""
