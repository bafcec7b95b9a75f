"""A seeded study of how often the 95% intervals cover the truth. Start at `parts`."""
