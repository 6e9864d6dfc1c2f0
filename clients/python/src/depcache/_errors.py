"""What the client raises."""

from grpc import StatusCode

# The codes that say nothing against the request itself.
OUTAGES = frozenset(
    {
        StatusCode.UNAVAILABLE,
        StatusCode.DEADLINE_EXCEEDED,
        StatusCode.RESOURCE_EXHAUSTED,
    }
)

_CODES = {code.value[0]: code for code in StatusCode}


class CacheError(Exception):
    """A call failed. A miss and a refused Set are results, not errors.

    Programs should look at `code`; `message` is for people.
    """

    def __init__(self, code: StatusCode, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.code.name}: {self.message}"


class RecursiveFillError(RuntimeError):
    """A loader asked to compute the key that it is computing."""


class ClosedError(RuntimeError):
    def __init__(self, message: str = "the client is closed") -> None:
        super().__init__(message)


class NotSentError(CacheError):
    """No server ran the call, so repeating it is safe."""


class ConnectionLostError(CacheError):
    """The call was sent, and its connection or stream ended without an answer."""


class SlowError(CacheError):
    """The call timed out, although the other end is known to have got it."""


class OperationError(CacheError):
    """A working server refused one operation of a Pipeline message."""


class CrowdedOutError(OperationError):
    """The call was refused for lack of room in a message that it shared."""


def status_code(number: int) -> StatusCode:
    return _CODES.get(number, StatusCode.UNKNOWN)


def connection_lost(why: str = "the connection was closed") -> CacheError:
    return ConnectionLostError(StatusCode.UNAVAILABLE, why)


def malformed(what: str) -> CacheError:
    return CacheError(StatusCode.INTERNAL, f"the server's answer was malformed: {what}")


def timed_out(*, arrived: bool = False) -> CacheError:
    kind = SlowError if arrived else CacheError
    return kind(StatusCode.DEADLINE_EXCEEDED, "the call got no answer in time")
