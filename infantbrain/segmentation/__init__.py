"""Tissue segmentation.

Private: the public interface is `infantbrain.__all__`.
"""
