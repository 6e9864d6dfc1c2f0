"""What the client raises."""

from grpc import StatusCode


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


class NotSentError(CacheError):
    """The call never left this process, so repeating it is safe."""


class CrowdedOutError(CacheError):
    """The call was refused for lack of room in a message that it shared."""


def stream_or_call_error(
    code: StatusCode, details: str | None, kind: type[CacheError] = CacheError
) -> CacheError:
    """A stopping server cancels calls or ends streams: to callers, it is down."""
    if code in (StatusCode.OK, StatusCode.CANCELLED):
        return kind(StatusCode.UNAVAILABLE, "the connection was closed")
    return kind(code, details or "")
