"""Which maximum is reported: the search among starts, and the polishing of the best run."""
