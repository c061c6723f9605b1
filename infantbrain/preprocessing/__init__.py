"""What is done to a scan before any method sees it.

Private: the public interface is `infantbrain.__all__`.
"""
