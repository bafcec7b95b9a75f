"""Draws of jumps, of whole curves and of subjects."""
