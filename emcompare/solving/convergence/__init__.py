"""The one place that decides whether a run is over. Start with decision.py."""
