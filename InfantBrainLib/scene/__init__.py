"""Slicer's nodes: copying inputs, reading results, display and saved state."""
