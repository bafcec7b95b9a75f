"""The analyst's layer: a table in, an answer out."""
