"""Rugged funnels, followed down by differences of their local optima."""

from ldpde._search.auto.stages.funnels.stage import Funnels

__all__ = ["Funnels"]
