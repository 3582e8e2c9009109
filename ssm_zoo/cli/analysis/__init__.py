"""The commands `forecast`, `backtest` and `impact`."""
