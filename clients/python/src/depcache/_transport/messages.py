"""Requests into the bytes of a call, and answers out of them."""

from typing import TYPE_CHECKING, Any

from google.protobuf.message import DecodeError
from grpc import StatusCode

from .._errors import CrowdedOutError, OperationError, malformed, status_code
from .._rpcs import Rpc
from ..v1 import cache_pb2 as pb
from .http2 import MAX_MESSAGE_BYTES, too_large

if TYPE_CHECKING:
    from .._nodes import Node

# A larger request gets a call of its own.
MAX_SHARED_BYTES = 1 << 20

_LENGTH_DELIMITED = 2
_OPERATIONS = pb.PipelineRequest.OPERATIONS_FIELD_NUMBER


def serialize(request: Any) -> bytes:
    data: bytes = request.SerializeToString()
    if len(data) > MAX_MESSAGE_BYTES:
        raise too_large("request", len(data))
    return data


def as_operation(rpc: Rpc, request: bytes) -> bytes:
    """A PipelineRequest of one operation. Joined, several are one of them all."""
    size, tag = len(request), rpc.field_number << 3 | _LENGTH_DELIMITED
    if size < 126 and tag < 128:
        return (
            bytes((_OPERATIONS << 3 | _LENGTH_DELIMITED, size + 2, tag, size)) + request
        )
    return _field(_OPERATIONS, _field(rpc.field_number, request))


def parse_results(node: "Node", message: bytes, count: int) -> Any:
    """The results of a PipelineResponse, which must have `count` of them."""
    results = parse(node, pb.PipelineResponse, message).results
    if len(results) != count:
        raise malformed(f"{len(results)} results for {count} operations")
    return results


def parse(node: "Node", kind: Any, message: bytes) -> Any:
    try:
        response = kind.FromString(message)
    except DecodeError as error:
        raise malformed(str(error)) from None
    if revision := getattr(response, "slots_revision", 0):
        node.router.notice_revision(revision)
    return response


def response_in(result: pb.OperationResult, rpc: Rpc, shared: bool = False) -> Any:
    if result.WhichOneof("kind") == rpc.field:
        return getattr(result, rpc.field)
    if not result.HasField("error"):
        raise malformed(f"no result for {rpc.name}")
    code = status_code(result.error.code)
    crowded = shared and code == StatusCode.RESOURCE_EXHAUSTED
    raise (CrowdedOutError if crowded else OperationError)(code, result.error.message)


def release_of(
    request: Any, result: pb.OperationResult
) -> pb.ReleaseLeaseRequest | None:
    """A lease granted to a caller who has left would make others wait."""
    if not result.get.lease_granted:
        return None
    return pb.ReleaseLeaseRequest(key=request.key, fill_token=result.get.fill_token)


def _field(number: int, content: bytes) -> bytes:
    return _varint(number << 3 | _LENGTH_DELIMITED) + _varint(len(content)) + content


def _varint(number: int) -> bytes:
    digits = []
    while number > 127:
        digits.append(number & 127 | 128)
        number >>= 7
    return bytes((*digits, number))
