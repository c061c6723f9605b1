"""Images, transforms, labels, ages and results, to and from files.

Private: the public interface is `infantbrain.__all__`.
"""
