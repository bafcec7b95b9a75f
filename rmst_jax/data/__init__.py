"""Checked arrays become a risk table."""
