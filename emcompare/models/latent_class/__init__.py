"""Latent classes behind categorical answers."""

from emcompare.models.latent_class.model import LatentClass

__all__ = ["LatentClass"]
