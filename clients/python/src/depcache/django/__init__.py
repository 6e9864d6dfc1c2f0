"""A Django cache back end, and caching that follows the tables that were read."""

from ._backend import Cache
from ._connections import invalidate
from ._decorator import cached
from ._reading import depends_on

__all__ = ["Cache", "cached", "depends_on", "invalidate"]
