"""`opticlear serve`: run one command after another for KLayout, so that only the first pays for start-up.

Each line of standard input is a JSON list of arguments. The command prints what it always does, and then the
event `exit` gives its status. The process ends when its input does, even in the middle of a command.
"""

import _thread
import gc
import json
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence

from . import signals
from .console import say

_LAST_ORDERLY = 2  # after a higher status, threads may still run and caches may be half filled
_GRACE = 5  # seconds for an interrupted command to remove its temporary files


def serve(main: Callable[[Sequence[str]], int]) -> int:
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    busy = threading.Event()
    # Children must not inherit the pipe, and on Windows a read of descriptor 0 would block imports.
    pipe = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)

    def listen() -> None:
        with open(pipe, "rb") as lines:
            for line in lines:
                requests.put(line)
        requests.put(b"")
        if busy.is_set():
            _thread.interrupt_main(signal.SIGTERM)
        time.sleep(_GRACE)
        os._exit(128 + signal.SIGTERM)

    threading.Thread(target=listen, daemon=True).start()
    while request := requests.get():
        busy.set()
        status = main(json.loads(request))
        busy.clear()
        if status > _LAST_ORDERLY:
            return status
        signals.resume()
        say(json.dumps({"event": "exit", "status": int(status)}), sys.stdout)
        gc.collect(1)
    return 0
