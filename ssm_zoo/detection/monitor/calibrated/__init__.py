"""The default monitor: a learnt course, a chart calibrated on the stream, and incidents."""
