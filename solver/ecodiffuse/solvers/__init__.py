"""Steady states, their stability and their limits, on any discrete habitat."""
