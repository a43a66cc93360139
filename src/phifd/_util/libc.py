"""The earlier names of three functions of `machine`, until their callers have moved."""

from phifd._util.machine import call_libc as call
from phifd._util.machine import flush_native_output as flush
from phifd._util.machine import stdout_to

__all__ = ["call", "flush", "stdout_to"]
