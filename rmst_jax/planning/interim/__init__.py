"""From the data at an interim look to the trials that they may become."""
