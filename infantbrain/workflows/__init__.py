"""The public functions: each reads its inputs, runs one method and returns a result to save.

Private: the public interface is `infantbrain.__all__`.
"""
