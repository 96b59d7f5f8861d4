"""The simulated bench: physics behind the roles that real drivers fill."""
