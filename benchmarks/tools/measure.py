"""Run a command, and add a line to its output: its seconds and its peak resident megabytes.

A process starts with the peak of the one that started it, so this one is kept small.
"""

import os
import sys
import time

started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\n{time.perf_counter() - started} {usage.ru_maxrss / (2**20 if sys.platform == 'darwin' else 2**10)}")
sys.exit(bool(status))
