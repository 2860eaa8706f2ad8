"""One file for each verb: what is averaged, and the Dataset that it becomes."""
