"""Measured workloads, read from the files that people and their tools save."""

from ldfenv.traces.account import LeftOut
from ldfenv.traces.column import Column
from ldfenv.traces.containers import is_trace_file
from ldfenv.traces.sheet import Sheet
from ldfenv.traces.trace import Trace

__all__ = ["Column", "LeftOut", "Sheet", "Trace", "is_trace_file"]
