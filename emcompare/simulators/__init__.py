"""Seeded generators of data, each a function of a random generator and keyword options."""
