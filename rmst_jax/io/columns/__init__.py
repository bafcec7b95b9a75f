"""Which column has which role, and what the values of each role mean."""
