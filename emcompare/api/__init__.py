"""The public calls. Each puts the packages together, and none is imported by them."""
