"""What a user does with a fit: summaries, exports, plots and files."""
