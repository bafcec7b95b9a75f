"""One reader for each kind of source. Each returns a `Table`, and imports its library only when it is called."""
