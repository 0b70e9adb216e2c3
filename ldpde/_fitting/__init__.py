"""Fitting a model: `least_squares`, `curve_fit`, and what they tell about each fit."""

from ldpde._fitting.functions import curve_fit, least_squares
from ldpde._fitting.result import FitResult

__all__ = ["FitResult", "curve_fit", "least_squares"]
