"""What `ssm-zoo monitor` does between its input, its monitors and its state file."""
