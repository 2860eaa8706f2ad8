"""The tests, with the systems and independent references that they share."""
