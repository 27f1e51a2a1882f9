"""Adapters that present a user's model or plain functions as a model of our own."""
