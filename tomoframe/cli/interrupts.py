"""Make Ctrl-C end a command promptly, even inside compiled code."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

STATUS = 130
_SECONDS_TO_UNWIND = 1.5
_SHOW_CURSOR = "\x1b[?25h\n"


@contextmanager
def ended_by_ctrl_c() -> Iterator[None]:
    """After Ctrl-C, say so and exit: by unwinding if that is quick, and otherwise outright."""
    pressed, said = threading.Event(), threading.Lock()
    try:
        with _watched(pressed, said):
            yield
    except BaseException as fault:
        # Compiled code and imports turn a KeyboardInterrupt into other errors.
        if not (pressed.is_set() or isinstance(fault, KeyboardInterrupt)):
            raise
        if said.acquire(blocking=False):
            print("Interrupted.", file=sys.stderr, flush=True)
        raise SystemExit(STATUS) from None


@contextmanager
def _watched(pressed: threading.Event, said: threading.Lock) -> Iterator[None]:
    if not (
        sys.stderr is sys.__stderr__  # a notebook or a test runner is not ours to end
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    ):
        yield
        return

    def interrupt(*details: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, lambda *details: None)  # a second must not stop the tidying
        sys.unraisablehook = lambda unraisable: None
        raise KeyboardInterrupt

    # Python runs handlers only between bytecodes, but writes to this socket at once.
    heard, told = socket.socketpair()
    told.setblocking(False)
    earlier = signal.set_wakeup_fd(told.fileno())
    signal.signal(signal.SIGINT, interrupt)
    threading.Thread(target=_end_outright, args=(heard, said), daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(earlier)
        told.close()
        if not pressed.is_set():
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _end_outright(heard: socket.socket, said: threading.Lock) -> None:
    with heard:
        if bytes([signal.SIGINT]) not in iter(lambda: heard.recv(1), b""):
            return
    time.sleep(_SECONDS_TO_UNWIND)
    try:
        if said.acquire(blocking=False):
            os.write(2, f"{_SHOW_CURSOR * os.isatty(2)}Interrupted.\n".encode())
    finally:
        os._exit(STATUS)
