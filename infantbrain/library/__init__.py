"""The training library: labelled scans with their growth trajectories, and a template.

Private: the public interface is `infantbrain.__all__`.
"""
