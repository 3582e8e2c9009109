"""What follows from the detector's model: forecasts, backtests and the impact of an intervention."""
