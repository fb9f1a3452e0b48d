"""The continuous problem."""
