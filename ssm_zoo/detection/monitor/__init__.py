"""Online detection: `sz.Monitor`, and its parts."""
