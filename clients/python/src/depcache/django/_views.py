"""Who may share a page.

A view runs inside the middleware that adds `Vary: Cookie` and sets cookies, so the
response alone does not tell. This also looks at what the view did to the request, and
at the response once the middleware is done with it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from django.conf import settings
from django.http import HttpRequest, HttpResponseBase
from django.utils.cache import cc_delim_re, get_max_age, patch_vary_headers
from django.utils.functional import LazyObject, empty

# What a page can vary on besides headers, whose names have no colon.
_SESSION, _USER = ":session", ":user"
_ALWAYS = frozenset({"authorization"})

# What each view has been seen to vary on. A page is stored only if its key covers
# all that it varies on, so a process that knows less just stores less.
_learned: dict[tuple[str, str | None], frozenset[str]] = {}
# The views for which that includes what middleware adds. No other page is stored.
_seen_leaving: set[tuple[str, str | None]] = set()

# Marks on a request, and on a session.
_HANDLED, _KEY_READ = "_depcache_handled", "_depcache_key_read"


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
        self._async_users: list[Any] = []
        self._accepted = False
        # Removes the page from the cache.
        self.withdraw: Callable[[], None] = lambda: None
        names = _learned.get(self._view, _ALWAYS) | self._used()
        if _USER in names:
            self._value_of(_USER)
            names |= self._used()  # The user may come from the session.
        self._varies = {name: self._value_of(name) for name in sorted(names)}
        visits_of(request).append(self)

    def identity(self) -> str:
        request = self._request
        return ascii((request.method, request.build_absolute_uri(), self._varies))

    @contextmanager
    def watching(self) -> Iterator[None]:
        request = self._request
        if not isinstance(request.COOKIES, _NotedCookies):
            request.COOKIES = _NotedCookies(request.COOKIES)
        find_user: Any = getattr(request, "auser", None)

        async def auser() -> Any:
            user = await find_user()
            self._async_users.append(user)
            return user

        if find_user:
            request.auser = auser
        try:
            yield
        finally:
            if getattr(request, "auser", None) is auser:
                request.auser = find_user

    def accepts(self, response: Any) -> bool:
        """Whether the response may be stored under this visit's identity."""
        needed = self._used()
        if isinstance(response, HttpResponseBase):
            if self._read_cookies():
                patch_vary_headers(response, ["Cookie"])
            needed |= _vary_of(response)
            if "*" in needed or not _is_shareable(response):
                return False
        if self._has_side_effects() or self._learns_from(needed):
            return False
        if hasattr(self._request, _HANDLED) and self._view not in _seen_leaving:
            return False
        if _USER in needed:
            # The view may have authenticated somebody by itself.
            users = [self._value_of(_USER), *map(_identify, self._async_users)]
            if any(user != self._varies[_USER] for user in users):
                return False
        self._accepted = True
        return True

    def review(self, response: HttpResponseBase) -> None:
        """Learns from the response as it leaves the outermost middleware."""
        # The page is stored before it is compressed, and its language is in the key.
        needed = _vary_of(response) - {"accept-encoding"}
        if settings.USE_I18N:
            needed.discard("accept-language")
        if self._learns_from(needed) and self._accepted:
            self.withdraw()
        if response.status_code in (200, 304):
            _seen_leaving.add(self._view)

    def _learns_from(self, needed: set[str]) -> bool:
        """Whether the identity lacks any of these, as later ones then will not."""
        if needed <= self._varies.keys():
            return False
        _learned[self._view] = _learned.get(self._view, _ALWAYS) | needed
        return True

    def _used(self) -> set[str]:
        request, used = self._request, set[str]()
        # A hit of another cached call leaves no other sign of what it stands for.
        for visit in visits_of(request):
            used.update(visit._varies)
        session = getattr(request, "session", None)
        if (
            self._read_cookies()
            or hasattr(self._messages(), "_loaded_data")
            or hasattr(session, _KEY_READ)
        ):
            used.add("cookie")
        if getattr(session, "accessed", False):
            used |= {"cookie", _SESSION}
        if self._async_users or (hasattr(request, "user") and is_loaded(request.user)):
            used.add(_USER)
        return used

    def _read_cookies(self) -> bool:
        return getattr(self._request.COOKIES, "used", False)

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


def visits_of(request: HttpRequest) -> list[Visit]:
    visits: list[Visit] = vars(request).setdefault("_depcache_visits", [])
    return visits


def expect_review(request: HttpRequest) -> None:
    """Says that middleware runs around the view, and that review_visits will follow."""
    setattr(request, _HANDLED, True)


def review_visits(request: HttpRequest, response: HttpResponseBase) -> None:
    visits = visits_of(request)
    while visits:
        visits.pop().review(response)


def note_key_read(session: Any) -> None:
    """Django does not count a look at session_key as a use of the session."""
    setattr(session, _KEY_READ, True)


def _vary_of(response: HttpResponseBase) -> set[str]:
    return set(cc_delim_re.split(response.get("Vary", "").strip().lower())) - {""}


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
