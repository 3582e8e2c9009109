"""What follows from the detector's model: forecasts, backtests and interventions' impact."""
