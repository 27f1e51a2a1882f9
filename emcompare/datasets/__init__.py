"""Data as models see them, and the ways to get them: from files, from memory, by name."""
