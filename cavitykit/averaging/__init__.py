"""From a model and a solver to a Dataset: sampling, chunks, statistics and execution."""
