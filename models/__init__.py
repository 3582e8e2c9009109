"""The zoo: one NumPyro program a file. `functools.partial` sets a program's options."""

from ssm_zoo.models.anomalies import anomalies
from ssm_zoo.models.local_level import local_level
from ssm_zoo.models.structural import structural

__all__ = ["anomalies", "local_level", "structural"]
