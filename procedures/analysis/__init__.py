"""From a stored session to tables and figures: pure functions of arrays."""
