"""A planned trial: its truth, one run of it, the figures over many runs, and the search for its size and rule."""
