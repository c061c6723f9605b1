"""Joint segmentation and registration through learned growth trajectories (Dong 2017)."""
