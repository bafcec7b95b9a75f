"""What a reviewer asks of an analysis that has been run: dropouts, subgroups, and whether its model fits."""
