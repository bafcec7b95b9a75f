"""The default of an analysis with external controls. It imports nothing, as the command reads it."""

EXTERNAL_PRIOR = 0.5  # that the reference arm and the external controls have one curve
