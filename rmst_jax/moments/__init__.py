"""The recursions that give a polynomial functional's moments."""
