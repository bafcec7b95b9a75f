"""Densities from moments or draws, and their highest-density regions."""
