"""The published methods, each written to read like its paper.

Private: the public interface is `infantbrain.__all__`.
"""
