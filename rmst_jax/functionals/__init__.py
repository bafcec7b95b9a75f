"""Quantities of interest as expression trees, and their algebra."""
