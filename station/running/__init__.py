"""A run from start to end: the operator, signals, locks, the log, and the order of things."""
