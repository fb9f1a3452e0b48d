"""Where the population lives, and the coefficients that describe it."""
