"""Reading matrices from files."""

from .account import Account
from .reader import read_matrix, read_with_account

__all__ = ["Account", "read_matrix", "read_with_account"]
