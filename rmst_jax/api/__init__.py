"""The analyst's functions, and the handles that they return."""
