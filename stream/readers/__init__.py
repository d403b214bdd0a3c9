"""Turns files and documents into readings. docs/files.md says what is understood."""

from stream.readers.documents import is_document, read_document
from stream.readers.files import read_paths
from stream.readers.options import ReadOptions

__all__ = ["ReadOptions", "is_document", "read_document", "read_paths"]
