"""The parts of a planned trial: its laws, its calendar, one run of it, and the figures over many runs."""
