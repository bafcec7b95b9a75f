"""What a protocol states of a trial: its laws and its calendar, and whether some data are that trial's."""
