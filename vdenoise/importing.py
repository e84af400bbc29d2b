"""The lock under which libraries are imported on first use, since that may come from several threads at once."""

import threading

# Held for those imports. Python hands a half-imported module to one of two threads that enter a package together.
one_at_a_time = threading.RLock()
