"""The weights integrated out."""
