"""Individuals whose genes come from several ancestral populations."""

from emcompare.models.admixture.model import Admixture

__all__ = ["Admixture"]
