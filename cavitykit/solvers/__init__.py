"""One file for each level of theory, and the contract that they share."""
