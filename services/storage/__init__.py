"""The data folder: its lock, its snapshots and its write-ahead log."""

from nearflow.services.storage.folder import Folder
from nearflow.services.storage.snapshots import Snapshots

__all__ = ["Folder", "Snapshots"]
