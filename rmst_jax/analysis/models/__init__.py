"""The layers of an analysis's model, each wrapping the last: hazards and causes, a population, external controls."""
