"""The engines that fit a program, and the choice among them."""
