"""Grids, transforms and resampling, in physical LPS millimetres.

Private: the public interface is `infantbrain.__all__`.
"""
