"""Measured workloads, read from the files that people and their tools save."""

from ldfenv.aliases import keep_old_names
from ldfenv.traces.column import Column, LeftOut
from ldfenv.traces.formats.containers import is_trace_file
from ldfenv.traces.sheet import Sheet
from ldfenv.traces.trace import Trace

__all__ = ["Column", "LeftOut", "Sheet", "Trace", "is_trace_file"]

keep_old_names(__name__)
