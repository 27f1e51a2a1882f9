"""The standard-error methods that a config can name. Each assumes an interior maximum."""
