"""Thresholds and verdicts, for comparisons, designs and interim looks alike."""
