"""The engine: sweeps, sampling, chunks, statistics, executors and checkpoints."""
