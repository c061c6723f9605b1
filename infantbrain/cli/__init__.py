"""Commands: each parses its arguments, calls one public function and prints.

Private: the public interface is `infantbrain.__all__`.
"""
