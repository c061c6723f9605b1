"""Registration engines, and the measures and optimiser that they share.

Private: the public interface is `infantbrain.__all__`.
"""
