"""What every package builds on: array types, typed options, compiled loops and bundled files."""
