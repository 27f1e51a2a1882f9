"""Carry out a plan: here, on local cores or on a cluster, then judge what came of it."""
