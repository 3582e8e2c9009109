"""Control charts and other plain rules for odd values, on a series or on a fit's residuals."""

from ssm_zoo.detection.charts.chart import Chart
from ssm_zoo.detection.charts.control import cusum, ewma, fences, shewhart
from ssm_zoo.detection.charts.distances import mahalanobis

__all__ = ["Chart", "cusum", "ewma", "fences", "mahalanobis", "shewhart"]
