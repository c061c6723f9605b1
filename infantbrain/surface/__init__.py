"""Cortical surfaces: white and pial meshes, the sphere, and registration on it.

Private: the public interface is `infantbrain.__all__`.
"""
