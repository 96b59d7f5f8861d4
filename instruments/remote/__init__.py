"""A camera in a process of its own, so that its library's crash or hang is a passing fault."""
