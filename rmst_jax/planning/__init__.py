"""Many analyses at once: trials, designs and interim looks."""
