"""Simulated scans, for the demo, the sample data and the tests."""
