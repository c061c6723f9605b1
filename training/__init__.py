"""Builds the built-in atlas, paints images from label maps, and trains the two networks. Not installed."""
