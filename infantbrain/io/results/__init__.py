"""What a run writes: its record, its outputs, and the manifests of libraries and models."""
