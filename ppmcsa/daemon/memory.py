"""When a daemon looks for reference cycles: seldom while it works, and after every run."""

import asyncio
import gc

_AFTER_RUN_SECONDS = 0.2  # For the run's frames to unwind and its connection to close.


def collect_seldom() -> None:
    gc.freeze()  # A full collection over the imported modules would stall the loop.
    gc.set_threshold(50_000)


def collect_after_run() -> None:
    """Collect soon. A run leaves large, secret objects, but too few to reach the threshold."""
    asyncio.get_running_loop().call_later(_AFTER_RUN_SECONDS, gc.collect)
