"""The hybrid auxiliary particle filter of Wanjohi (2014). Particles lie along the last axis."""

from ssm_zoo.inference.student.hybrid.engine import sample

__all__ = ["sample"]
