"""What the client knows about each RPC. A test compares it with protos/rpcs.h."""

import enum
from typing import Any

from .v1 import cache_pb2 as pb


class Route(enum.Enum):
    """Which members of a cluster run it."""

    KEY = enum.auto()
    KEYS = enum.auto()
    INVALIDATION = enum.auto()
    EVERY_MEMBER = enum.auto()
    THIS_MEMBER = enum.auto()
    PER_OPERATION = enum.auto()


class Repeat(enum.Enum):
    """Whether it may be sent again when nobody knows if it has run."""

    NEVER = enum.auto()
    SAFE = enum.auto()
    WITHOUT_LEASE = enum.auto()


_OPERATION_FIELDS = {
    field.message_type.name: field
    for field in pb.Operation.DESCRIPTOR.fields
    if field.message_type
}


class Rpc:
    def __init__(self, name: str, route: Route, repeat: Repeat) -> None:
        self.name, self.route, self.repeat = name, route, repeat
        self.request: Any = getattr(pb, f"{name}Request")
        self.response: Any = getattr(pb, f"{name}Response")
        field = _OPERATION_FIELDS.get(f"{name}Request")
        # Its field in Operation and OperationResult, if it has one.
        self.field: str = field.name if field else ""
        self.field_number: int = field.number if field else 0
        self.keyed = route is Route.KEY
        self.invalidates = route is Route.INVALIDATION
        # An invalidation waits for the disk, and would hold up reads behind it.
        self.batched = field is not None and not self.invalidates
        # Tried until its deadline, even at a server that is known to be down.
        self.insistent = self.invalidates or name == "Delete"

    def may_repeat(self, request: Any) -> bool:
        if self.repeat is Repeat.WITHOUT_LEASE:
            return not request.HasField("lease")
        return self.repeat is Repeat.SAFE


# By the type of the request.
RPCS: dict[type, Rpc] = {
    rpc.request: rpc
    for rpc in (
        Rpc("Get", Route.KEY, Repeat.WITHOUT_LEASE),
        Rpc("BatchGet", Route.KEYS, Repeat.SAFE),
        Rpc("Set", Route.KEY, Repeat.NEVER),
        Rpc("Delete", Route.KEY, Repeat.NEVER),
        Rpc("Touch", Route.KEY, Repeat.NEVER),
        Rpc("Increment", Route.KEY, Repeat.NEVER),
        Rpc("ReleaseLease", Route.KEY, Repeat.NEVER),
        Rpc("ExtendLease", Route.KEY, Repeat.SAFE),
        Rpc("AddDependency", Route.KEY, Repeat.NEVER),
        Rpc("AddTag", Route.KEY, Repeat.NEVER),
        Rpc("InvalidateTag", Route.INVALIDATION, Repeat.SAFE),
        Rpc("InvalidateNamespace", Route.INVALIDATION, Repeat.SAFE),
        Rpc("Flush", Route.INVALIDATION, Repeat.SAFE),
        Rpc("GetVersions", Route.THIS_MEMBER, Repeat.SAFE),
        Rpc("QueryDimension", Route.EVERY_MEMBER, Repeat.SAFE),
        Rpc("Batch", Route.PER_OPERATION, Repeat.NEVER),
        Rpc("Inspect", Route.KEY, Repeat.SAFE),
        Rpc("GetStats", Route.THIS_MEMBER, Repeat.SAFE),
        Rpc("GetSlots", Route.THIS_MEMBER, Repeat.SAFE),
        Rpc("Hold", Route.THIS_MEMBER, Repeat.NEVER),
        Rpc("ListKeys", Route.EVERY_MEMBER, Repeat.SAFE),
        Rpc("Watch", Route.THIS_MEMBER, Repeat.NEVER),
        Rpc("GetTop", Route.EVERY_MEMBER, Repeat.SAFE),
    )
}
