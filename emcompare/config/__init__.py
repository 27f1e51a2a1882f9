"""From a YAML file to a plan that is known to be runnable."""
