"""Sample data, and the base of the modules' self-tests."""
