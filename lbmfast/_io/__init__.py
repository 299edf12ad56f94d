"""Reading matrices from files."""

from .log import ReadingLog
from .reader import read_matrix, read_with_log

__all__ = ["ReadingLog", "read_matrix", "read_with_log"]
