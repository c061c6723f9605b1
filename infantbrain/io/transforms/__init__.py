"""Transform files: ours, and other tools'."""
