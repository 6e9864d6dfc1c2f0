"""cached(), for functions and views."""

import functools
import inspect
from collections.abc import Callable, Iterable
from types import MethodType
from typing import Any, TypeVar, cast

from asgiref.sync import iscoroutinefunction, sync_to_async
from django.core.cache.backends.base import DEFAULT_TIMEOUT
from django.http import HttpRequest, HttpResponseBase
from django.views import View

from .._decorator import CallNames
from ._arguments import describable, models_in
from ._call import Call
from ._tags import Source, tags_of
from ._views import Visit

F = TypeVar("F", bound=Callable[..., Any])
Sources = Iterable[Source] | Callable[..., Iterable[Source]]

_ANY_ARGUMENTS = CallNames(lambda *args, **kwargs: None, "arguments", None, ())


def cached(
    timeout: Any = DEFAULT_TIMEOUT,
    *,
    name: str | None = None,
    key: Callable[..., Any] | None = None,
    tags: Sources = (),
    ignore: Iterable[Source] = (),
) -> Callable[[F], F]:
    """Caches a function or a view until a table that it read is written.

    It is a view if its first argument, or the one after `self`, is a request.
    `timeout` is as in Django's cache API. `key` gets the arguments, and returns what
    stands for them. `tags` are further models or tags to depend on, or a function of
    the arguments that gives them. Writes to the models in `ignore` do not count.
    """
    if callable(timeout):
        raise TypeError("cached takes options: write @cached()")
    fixed_tags = set() if callable(tags) else tags_of(tags)
    ignored = tags_of(ignore)

    def decorate(function: F) -> F:
        # Late, since a view needs no name of its own.
        call_names = functools.cache(lambda: CallNames(function, name, None, ()))
        label = name or _label_of(function)

        def prepare(
            args: tuple[Any, ...], kwargs: dict[str, Any]
        ) -> tuple[Call, Visit | None]:
            request, rest = _split(args)
            visit = None if request is None else Visit(label, request)
            # This also refuses a function whose name may be another's too.
            names = _ANY_ARGUMENTS if visit else call_names()
            models = set()
            if key is not None:
                identity = _ANY_ARGUMENTS.key(describable(key(*args, **kwargs)))
                # The key no longer says what these rows held when they were loaded.
                models = tags_of(models_in([args, kwargs])) - ignored
            else:
                identity = names.key(*describable(rest), **describable(kwargs))
            given = tags_of(tags(*args, **kwargs)) if callable(tags) else fixed_tags
            call = Call(
                label,
                identity + visit.identity() if visit else identity,
                timeout,
                tags=given | models,
                ignored=ignored,
                inherits=bool(visit or models),
                accepts=visit.accepts if visit else None,
            )
            if visit:
                visit.withdraw = call.withdraw
            return call, visit

        def wrapper(*args: Any, **kwargs: Any) -> Any:
            if _is_unsafe(args):
                return function(*args, **kwargs)
            if _is_async_dispatch(function, args):
                return async_wrapper(*args, **kwargs)
            call, visit = prepare(args, kwargs)

            def compute() -> Any:
                if visit is None:
                    return function(*args, **kwargs)
                with visit.watching():
                    return _rendered(function(*args, **kwargs))

            return call.run(compute)

        async def async_wrapper(*args: Any, **kwargs: Any) -> Any:
            if _is_unsafe(args):
                return await function(*args, **kwargs)
            call, visit = await sync_to_async(prepare)(args, kwargs)

            async def compute() -> Any:
                if visit is None:
                    return await function(*args, **kwargs)
                with visit.watching():
                    response = await function(*args, **kwargs)
                    return await sync_to_async(_rendered)(response)

            return await call.arun(compute)

        chosen = async_wrapper if iscoroutinefunction(function) else wrapper
        return cast(F, functools.wraps(function)(chosen))

    return decorate


def _label_of(function: Any) -> str:
    """Views that are classes share the names of as_view() and dispatch()."""
    owner = _owner_of(function)
    view = type(owner) if owner else getattr(function, "view_class", None)
    return "/".join(_name_of(named) for named in (view, function) if named)


def _owner_of(function: Any) -> Any:
    """method_decorator passes a partial of the bound method, which others may wrap."""
    inner = inspect.unwrap(
        function, stop=lambda f: isinstance(f, functools.partial | MethodType)
    )
    return getattr(getattr(inner, "func", inner), "__self__", None)


def _is_async_dispatch(function: Any, args: tuple[Any, ...]) -> bool:
    """The dispatch() of an async view is a plain function that returns a coroutine."""
    if getattr(function, "__name__", "") != "dispatch":
        return False
    candidates = _owner_of(function), *args[:1]
    return any(isinstance(view, View) and view.view_is_async for view in candidates)


def _name_of(named: Any) -> str:
    return f"{named.__module__}.{getattr(named, '__qualname__', '')}"


def _split(args: tuple[Any, ...]) -> tuple[HttpRequest | None, tuple[Any, ...]]:
    """The request, if the call is that of a view, and the other arguments."""
    if args and isinstance(args[0], HttpRequest):
        return args[0], args[1:]
    if len(args) > 1 and isinstance(args[1], HttpRequest):
        first = _name_of(type(args[0])) if isinstance(args[0], View) else args[0]
        return args[1], (first, *args[2:])
    return None, args


def _is_unsafe(args: tuple[Any, ...]) -> bool:
    request = _split(args)[0]
    return request is not None and request.method not in ("GET", "HEAD")


def _rendered(response: Any) -> Any:
    """Django would render a TemplateResponse, and run its SQL, after the view."""
    if isinstance(response, HttpResponseBase) and hasattr(response, "render"):
        return response.render()
    return response
