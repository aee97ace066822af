"""`Settings` is public under this name too."""

from kilink.settings import Settings

__all__ = ["Settings"]
