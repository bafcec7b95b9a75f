"""Fitting hyperparameters, averaging over them, and batches."""
