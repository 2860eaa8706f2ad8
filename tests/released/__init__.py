"""The promises of each release: its names, its numbers and its files. These tests never go."""
