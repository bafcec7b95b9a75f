"""Files and frames become checked records, and records become a risk table."""
