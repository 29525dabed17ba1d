"""The handling of Ctrl-C, which ends the command at once, even inside a compiled kernel."""

import os
import signal
import socket
import sys
import threading
import time

GRACE = 0.8  # seconds in which Python may end in its own way

advice: list[str] = []  # what the user is told if the run is stopped


def give_advice() -> None:
    """Print the advice, unless that has been done."""
    while advice:
        print(advice.pop(), file=sys.stderr, flush=True)


def exit_on_interrupt() -> None:
    """Start a thread that ends the process soon after Ctrl-C.

    Python raises KeyboardInterrupt only between its own instructions, so a kernel, the compiler or
    a library can put it off for minutes. Ending at any moment is safe: files are written whole.
    """
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())

    def watch() -> None:
        while receiver.recv(1) != bytes([signal.SIGINT]):
            pass
        time.sleep(GRACE)
        give_advice()
        os._exit(130)

    threading.Thread(target=watch, daemon=True).start()
