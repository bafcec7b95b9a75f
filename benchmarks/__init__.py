"""Timings against honest baselines: `make bench`. Not collected by pytest."""
