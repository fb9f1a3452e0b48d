"""The Python interface: it checks the arguments, runs a study on each member, and returns a result."""
