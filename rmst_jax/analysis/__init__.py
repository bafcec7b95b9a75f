"""One trial's analysis: from its subjects and settings, through its models, to the record of its estimates."""
