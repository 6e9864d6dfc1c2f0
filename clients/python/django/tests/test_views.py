"""Views and fragments, through Django's handlers and middleware."""

import itertools
import types
from concurrent.futures import ThreadPoolExecutor

import pytest
from asgiref.sync import async_to_sync, iscoroutinefunction, sync_to_async
from django.conf import settings
from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.contrib.auth.models import User
from django.contrib.sessions.models import Session
from django.core.handlers.base import BaseHandler
from django.http import HttpResponse, StreamingHttpResponse
from django.middleware.csrf import get_token
from django.template import TemplateSyntaxError, engines
from django.template.response import TemplateResponse
from django.test import AsyncClient, Client, override_settings
from django.urls import path
from django.utils.cache import patch_vary_headers
from django.utils.decorators import method_decorator
from django.utils.functional import SimpleLazyObject
from django.views import View
from django.views.decorators.cache import cache_control
from library.models import Author
from server_fixtures import eventually
from tools import Counted

from depcache.django import _views, cached

serials = itertools.count()


@pytest.fixture
def serve(sqlite):
    """Gives a view a URL of its own."""
    urls = types.ModuleType("urls")
    urls.urlpatterns = []

    def serve(view):
        route = f"page{next(serials)}"
        urls.urlpatterns.append(path(route, view))
        return f"/{route}"

    with override_settings(ROOT_URLCONF=urls):
        yield serve


def page(text="", **options):
    return HttpResponse(f"{text}#{next(serials)}", **options)


def template(source):
    return engines["django"].from_string("{% load depcache %}" + source)


def text(get, url, **options):
    return get(url, **options).getvalue().decode().partition("#")[0]


def warm(get, url, **options):
    """The text of the page, once it comes from the cache."""

    def repeated():
        first, second = (get(url, **options).content for _ in range(2))
        return first == second and first.decode()

    return eventually(repeated).partition("#")[0]


def logged_in(name):
    client = Client()
    client.force_login(User.objects.create(username=name))
    return client


def lazy_page(request):
    context = {"authors": Author.objects.all(), "serial": next(serials)}
    return TemplateResponse(request, template("{{authors|length}}#{{serial}}"), context)


async def async_lazy_page(request):
    return lazy_page(request)


async def async_page(request):
    return page(await Author.objects.acount())


@method_decorator(cached(), name="dispatch")
class Page(View):
    def get(self, request):
        return lazy_page(request)


@method_decorator(cached(), name="dispatch")
class CachedTwice(Page):
    pass


@method_decorator(cached(), name="dispatch")
class AsyncPage(View):
    async def get(self, request):
        return await async_page(request)


class OwnDispatch(View):
    @cached()
    def dispatch(self, request):
        return super().dispatch(request)

    async def get(self, request):
        return await async_page(request)


@method_decorator([cached(), cache_control(public=True)], name="dispatch")
class Stacked(View):
    def get(self, request):
        return lazy_page(request)


@pytest.fixture(params=["wsgi", "asgi"])
def get(request):
    return Client().get if request.param == "wsgi" else async_to_sync(AsyncClient().get)


@pytest.mark.parametrize(
    "view",
    [
        *map(cached(), (lazy_page, async_lazy_page, async_page)),
        *(c.as_view() for c in (Page, CachedTwice, AsyncPage, OwnDispatch, Stacked)),
    ],
)
def test_a_page_is_cached_until_its_table_is_written(serve, view, get):
    url = serve(view)
    assert warm(get, url) == "0"
    Author.objects.create()
    assert text(get, url) == "1"


def test_the_async_handler_stays_a_coroutine_function():
    assert iscoroutinefunction(BaseHandler.get_response_async)


def test_methods_hosts_and_queries_are_kept_apart(serve):
    url = serve(cached()(lambda r: page(r.method + r.get_host() + r.GET.urlencode())))
    client = Client(headers={"host": "a"})
    client.head(url)
    assert warm(client.get, url) == "GETa"
    assert warm(client.get, url + "?q=1") == "GETaq=1"
    assert warm(client.get, url, headers={"host": "b"}) == "GETb"
    assert client.post(url).content != client.post(url).content


def test_classes_that_share_a_url_are_kept_apart(serve):
    class Other(Page):
        def get(self, request):
            return page("other")

    views = {"a": Page.as_view(), "b": Other.as_view()}
    url = serve(lambda request: views[request.headers["X-Variant"]](request))
    assert warm(Client().get, url, headers={"X-Variant": "a"}) == "0"
    assert warm(Client().get, url, headers={"X-Variant": "b"}) == "other"


def show_user(request):
    return page(request.user.username)


async def async_show_user(request):
    return page((await request.auser()).username)


def after_loading_the_user(view):
    return lambda request: (request.user.pk, view(request))[1]


@pytest.mark.parametrize(
    "view",
    [
        cached()(show_user),
        cached()(async_show_user),
        after_loading_the_user(cached()(show_user)),
    ],
)
def test_each_user_gets_their_own_page(serve, view):
    url = serve(view)
    clients = {"ann": logged_in("ann"), "": Client(), "bob": logged_in("bob")}
    for name, client in [*clients.items()] * 2:
        assert text(client.get, url) == warm(client.get, url) == name
        assert "Cookie" in client.get(url)["Vary"]
    User.objects.filter(username="ann").update(username="anne")
    assert text(clients["ann"].get, url) == "anne"


def test_a_page_ends_with_its_session(serve):
    url, client = serve(cached()(login_required(show_user))), logged_in("ann")
    assert warm(client.get, url) == "ann"
    Session.objects.update(expire_date="2000-01-01T00:00Z")
    assert client.get(url).status_code == 302


@pytest.mark.parametrize("inside", [False, True])
def test_users_that_a_header_authenticates_are_kept_apart(serve, inside):
    def authenticating(view):
        def wrapper(request):
            request.user = User.objects.get(username=request.headers["X-Key"])
            return view(request)

        return wrapper

    User.objects.bulk_create([User(username="ann"), User(username="bob")])
    if inside:
        url = serve(cached()(authenticating(show_user)))
    else:
        url = serve(authenticating(cached()(show_user)))
    for name in ["ann"] * 4 + ["bob"] * 4:
        assert text(Client().get, url, headers={"X-Key": name}) == name


@pytest.mark.parametrize(
    ("header", "view"),
    [
        ("X-Team", lambda r: page(r.headers["X-Team"], headers={"Vary": "x-team"})),
        ("Authorization", lambda r: page(r.headers["Authorization"])),
        ("Cookie", lambda r: page("n=" + r.COOKIES["n"])),
    ],
)
def test_a_page_varies_on_headers(serve, header, view):
    url = serve(cached()(view))
    for value in ("n=1", "n=2", "n=1"):
        assert warm(Client().get, url, headers={header: value}) == value


def teams(get_response):
    """Middleware that says what it varies on only after the view has returned."""

    def middleware(request):
        request.team = request.headers.get("X-Team", "")
        response = get_response(request)
        patch_vary_headers(response, ["Accept-Encoding"])
        if request.team:
            patch_vary_headers(response, ["X-Team"])
        return response

    return middleware


@pytest.fixture
def team_page(serve):
    with override_settings(MIDDLEWARE=[*settings.MIDDLEWARE, f"{__name__}.teams"]):
        yield serve(cached()(lambda r: page(f"{r.team}{Author.objects.count()}")))


def test_a_page_varies_on_what_middleware_names(team_page, get):
    for team in "abab":
        assert text(get, team_page, headers={"X-Team": team}) == f"{team}0"
    warm(get, team_page, headers={"X-Team": "a"})
    plain, zipped = (
        get(team_page, headers={"X-Team": "a", "Accept-Encoding": encoding}).content
        for encoding in ("identity", "gzip")
    )
    assert plain == zipped


def test_a_page_is_withdrawn_if_middleware_names_more_than_before(team_page, get):
    get(team_page)
    assert text(get, team_page, headers={"X-Team": "a"}) == "a0"
    # As another process would, which has not seen that response.
    _views._learned.clear()
    assert text(get, team_page) == "0"


def test_a_page_that_uses_only_the_key_of_the_session_is_not_shared(serve):
    url = serve(cached()(lambda request: page(request.session.session_key)))
    for client in [logged_in("ann"), logged_in("bob")] * 2:
        assert warm(client.get, url) == client.session.session_key


@pytest.mark.parametrize("sets_user", [False, True])
def test_users_that_auser_finds_without_a_session_are_kept_apart(serve, sets_user):
    inner = cached()(async_show_user)

    async def view(request):
        user = User(pk=ord(request.headers["X-Key"]), username=request.headers["X-Key"])
        request.auser = sync_to_async(lambda: user)
        if sets_user:
            request.user = SimpleLazyObject(lambda: user)
        return await inner(request)

    url = serve(view)
    for name in "aaaabbbb":
        assert text(Client().get, url, headers={"X-Key": name}) == name


def test_a_page_varies_on_what_a_cached_call_inside_it_does(serve):
    name = cached()(lambda request: request.COOKIES["n"])
    status = 404
    url = serve(cached()(lambda request: page(name(request), status=status)))
    for _ in range(3):
        Client().get(url, headers={"Cookie": "n=ann"})
    status = 200
    for value in ["ann"] * 3 + ["bob"]:
        assert text(Client().get, url, headers={"Cookie": f"n={value}"}) == value


def test_a_function_takes_the_user_even_if_anonymous(serve):
    greet = cached(name="greet")(lambda user: page(user.username))
    url = serve(lambda request: greet(request.user))
    assert (warm(Client().get, url), warm(logged_in("ann").get, url)) == ("", "ann")


def set_cookie(request):
    response = page()
    response.set_cookie("a", "b")
    return response


@pytest.mark.parametrize(
    "view",
    [
        set_cookie,
        lambda r: page(status=404),
        lambda r: page(headers={"Vary": "*"}),
        lambda r: page(headers={"Cache-Control": "private"}),
        lambda r: page(headers={"Cache-Control": "no-store"}),
        lambda r: page(headers={"Cache-Control": "max-age=0"}),
        lambda r: StreamingHttpResponse([str(next(serials))]),
        lambda r: page(get_token(r)),
        lambda r: page(r.session.update({"seen": True})),
        lambda r: page(messages.info(r, "hello")),
    ],
)
def test_a_page_that_is_not_for_sharing_is_not_stored(serve, view):
    url = serve(cached()(view))
    assert len({Client().get(url).getvalue() for _ in range(4)}) == 4


def test_a_message_is_shown_once(serve):
    url = serve(cached()(lambda r: page(*messages.get_messages(r))))
    tell, client = serve(lambda r: page(messages.info(r, "hello"))), Client()
    assert warm(client.get, url) == ""
    for _ in range(2):
        client.get(tell)
        assert [text(client.get, url) for _ in range(2)] == ["hello", ""]


def test_atomic_requests_cache_and_invalidate(serve, sqlite, monkeypatch):
    monkeypatch.setitem(sqlite.settings_dict, "ATOMIC_REQUESTS", True)
    view = cached()(lambda r: page(Author.objects.count()))

    def write(request):
        Author.objects.create()
        assert view(request).content.startswith(b"1#")
        return page(1 / int(request.GET["divisor"]))

    url, writer, get = serve(view), serve(write), Client().get
    assert warm(get, url) == "0"
    with pytest.raises(ZeroDivisionError):
        get(writer + "?divisor=0")
    assert text(get, url) == "0"
    get(writer + "?divisor=1")
    assert text(get, url) == "1"


@pytest.mark.parametrize("source", ["inside", "before", "cached before"])
def test_a_fragment_depends_on_what_was_read_for_it(serve, source):
    fragment = template('{% cached "f" %}{{ count }}#{{ serial }}{% endcached %}')
    counted = Counted(Author.objects.count)
    counted.warm()
    read = {
        "inside": lambda: Author.objects.count,
        "before": Author.objects.count,
        "cached before": counted,
    }[source]
    url = serve(
        lambda r: HttpResponse(
            fragment.render({"count": read(), "serial": next(serials)})
        )
    )
    assert warm(Client().get, url) == "0"
    Author.objects.create()
    assert text(Client().get, url) == "1"


def test_a_fragment_is_not_stored_if_its_context_was_overtaken(serve):
    fragment = template('{% cached "f" %}{{ count }}{% endcached %}')

    def view(request):
        if not (count := Author.objects.count()):
            with ThreadPoolExecutor(1) as other:
                other.submit(Author.objects.create).result()
        return HttpResponse(fragment.render({"count": count}))

    url = serve(view)
    assert [text(Client().get, url) for _ in range(2)] == ["0", "1"]


def test_a_key_that_stands_for_a_row_does_not_keep_an_old_copy(serve):
    name = cached(name="name", key=lambda author: author.pk)(lambda a: page(a.name))

    def view(request):
        author = Author.objects.get()
        if "overtaken" in request.GET:
            with ThreadPoolExecutor(1) as other:
                other.submit(Author.objects.update, name="c").result()
        return name(author)

    Author.objects.create(name="a")
    url, get = serve(view), Client().get
    assert warm(get, url) == "a"
    Author.objects.update(name="b")
    assert text(get, url + "?overtaken") == "b"
    assert text(get, url) == "c"


def test_a_fragment_varies_on_its_values_and_is_escaped_once():
    fragment = template('{% cached "f" a timeout=60 %}{{ a }}{{ b }}{% endcached %}')
    assert fragment.render({"a": "<", "b": 1}) == "&lt;1"
    assert fragment.render({"a": "<", "b": 2}) == "&lt;1"
    assert fragment.render({"a": ">", "b": 3}) == "&gt;3"


@pytest.mark.parametrize("token", ["{% csrf_token %}", "{{ csrf_token }}"])
def test_a_fragment_with_a_csrf_token_is_not_stored(serve, token):
    fragment = template('{% cached "f" %}' + token + "{% endcached %}")
    url = serve(lambda request: HttpResponse(fragment.render({}, request)))
    assert Client().get(url).content != Client().get(url).content


@pytest.mark.parametrize("arguments", ["", "unquoted", '"f" timeout="soon"'])
def test_a_bad_tag_is_refused(arguments):
    with pytest.raises(TemplateSyntaxError, match=r"name|seconds"):
        template("{% cached " + arguments + " %}{% endcached %}").render()
