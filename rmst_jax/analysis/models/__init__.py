"""The models behind an analysis. Each gives curves for the groups."""
