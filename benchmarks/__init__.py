"""Accuracy, time and memory beside the peers. Run `scripts/benchmark --help`."""
