"""Steppers. Each says how to reach the next iterate, and knows no model."""
