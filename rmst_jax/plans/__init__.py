"""Plan files: what they may hold, reading and writing them, and running a command by one."""
