"""Plan files: what they may hold, reading and writing them, and where a call departs from one."""
