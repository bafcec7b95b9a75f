"""Polynomial functionals and the recursions that give their moments."""
