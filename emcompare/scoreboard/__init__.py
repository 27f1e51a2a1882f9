"""Each printed result of the five source texts beside ours, with a computed verdict."""
