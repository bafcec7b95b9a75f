"""A seeded study of how often the 95% intervals for the RMST difference cover the truth."""
