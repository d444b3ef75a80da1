"""Reading a sweep's dataset: its description, its axes, and parts of it."""
