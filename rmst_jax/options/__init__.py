"""Every option, declared once as a field of a typed record.

Flags, checks, defaults, the keys of a plan and of the JSON's settings, departures from a plan, and the command that
repeats a run are all made from those declarations. Importing them loads neither NumPy nor JAX, so `--help` is quick.
"""
