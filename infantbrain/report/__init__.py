"""Self-contained HTML quality reports.

Private: the public interface is `infantbrain.__all__`.
"""
