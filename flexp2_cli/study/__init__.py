"""Many intervals: cache, workers, resuming and the peak table."""

import logging

# Without a handler of its own, the log would go to the terminal.
logging.getLogger("flexp2").addHandler(logging.NullHandler())
