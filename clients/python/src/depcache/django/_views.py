"""Who may share a page.

A view runs inside the middleware that adds `Vary: Cookie` and sets cookies, so the
response alone does not tell. This also looks at what the view did to the request.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from django.http import HttpRequest, HttpResponseBase
from django.utils.cache import cc_delim_re, get_max_age, patch_vary_headers
from django.utils.functional import LazyObject, empty

# What a page can vary on besides headers, whose names have no colon.
_SESSION, _USER = ":session", ":user"
_ALWAYS = frozenset({"authorization"})

# What each view has been seen to vary on. A page is stored only if its key covers
# all that it varies on, so a process that knows less just stores less.
_learned: dict[tuple[str, str | None], frozenset[str]] = {}


def is_loaded(value: Any) -> bool:
    """False for a lazy object that nobody has looked at."""
    return not issubclass(type(value), LazyObject) or value._wrapped is not empty


class _NotedCookies(dict[str, str]):
    used = False


def _noting(name: str) -> Any:
    def method(self: _NotedCookies, *args: Any) -> Any:
        self.used = True
        return getattr(dict, name)(self, *args)

    return method


for _name in (
    *("__contains__", "__eq__", "__getitem__", "__iter__", "__len__", "__repr__"),
    *("copy", "get", "items", "keys", "pop", "setdefault", "values"),
):
    setattr(_NotedCookies, _name, _noting(_name))


class Visit:
    """One GET or HEAD of a cached view. Making it may load the session and the user."""

    def __init__(self, view: str, request: HttpRequest) -> None:
        self._request = request
        self._view = view, getattr(request.resolver_match, "route", None)
        self._cookies_used = False
        names = _learned.get(self._view, _ALWAYS) | self._used()
        if _USER in names:
            self._value_of(_USER)
            names |= self._used()  # The user may come from the session.
        self._varies = {name: self._value_of(name) for name in sorted(names)}

    def identity(self) -> str:
        request = self._request
        return ascii((request.method, request.build_absolute_uri(), self._varies))

    @contextmanager
    def watching(self) -> Iterator[None]:
        cookies = self._request.COOKIES = _NotedCookies(self._request.COOKIES)
        try:
            yield
        finally:
            self._cookies_used = cookies.used

    def accepts(self, response: Any) -> bool:
        """Whether the response may be stored under this visit's identity."""
        needed = self._used()
        if isinstance(response, HttpResponseBase):
            if self._cookies_used:
                patch_vary_headers(response, ["Cookie"])
            vary = cc_delim_re.split(response.get("Vary", "").strip().lower())
            needed |= set(filter(None, vary))
            if "*" in needed or not _is_shareable(response):
                return False
        if self._has_side_effects():
            return False
        if not needed <= self._varies.keys():
            _learned[self._view] = _learned.get(self._view, _ALWAYS) | needed
            return False
        # The view may have authenticated somebody by itself.
        return _USER not in needed or self._value_of(_USER) == self._varies[_USER]

    def _used(self) -> set[str]:
        request, used = self._request, set()
        if self._cookies_used or hasattr(self._messages(), "_loaded_data"):
            used.add("cookie")
        if getattr(getattr(request, "session", None), "accessed", False):
            used |= {"cookie", _SESSION}
        if hasattr(request, "user") and is_loaded(request.user):
            used.add(_USER)
        return used

    def _messages(self) -> Any:
        return getattr(self._request, "_messages", None)

    def _has_side_effects(self) -> bool:
        """Whether middleware will act on the request in a way that a hit would skip."""
        request, messages = self._request, self._messages()
        return bool(
            request.META.get("CSRF_COOKIE_NEEDS_UPDATE")
            or getattr(getattr(request, "session", None), "modified", False)
            or getattr(messages, "added_new", False)
            or getattr(messages, "_loaded_data", None)
        )

    def _value_of(self, name: str) -> Any:
        request = self._request
        if name == _SESSION:
            # The cookie outlives a change of the session, and its end.
            return list(getattr(request, "session", {}).items())
        if name == _USER:
            return _identify(getattr(request, "user", None))
        # request.headers is a copy, which misses what middleware has changed since.
        variable = name.upper().replace("-", "_")
        return request.META.get(f"HTTP_{variable}", request.META.get(variable))


def _identify(user: Any) -> Any:
    if user is None or not getattr(user, "is_authenticated", True):
        return None
    pk = getattr(user, "pk", None)
    return user.__class__.__qualname__, str(user) if pk is None else pk


def _is_shareable(response: HttpResponseBase) -> bool:
    control = response.get("Cache-Control", "").lower()
    return not (
        response.status_code != 200
        or response.streaming
        or response.cookies
        or response.has_header("Set-Cookie")
        or any(word in control for word in ("private", "no-cache", "no-store"))
        or get_max_age(response) == 0
    )
