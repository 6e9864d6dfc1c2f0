"""{% cached name [vary_on ...] [timeout=seconds] %} ... {% endcached %}"""

from typing import Any

from django import template
from django.core.cache.backends.base import DEFAULT_TIMEOUT
from django.db.models import Model
from django.template.base import FilterExpression, Parser, Token
from django.utils.safestring import SafeString

from .._arguments import describable
from .._call import Call
from .._views import is_loaded

register = template.Library()


class _Fragment(template.Node):
    def __init__(
        self,
        nodelist: template.NodeList,
        name: FilterExpression,
        vary_on: list[FilterExpression],
        timeout: FilterExpression | None,
    ) -> None:
        self.nodelist = nodelist
        self._name, self._vary_on, self._timeout = name, vary_on, timeout

    def render(self, context: template.Context) -> SafeString:
        if not (name := self._name.resolve(context)):
            raise template.TemplateSyntaxError(
                f"the name of a cached fragment is empty: quote {self._name.token}"
            )
        values = [expression.resolve(context) for expression in self._vary_on]
        identity = [describable(v) if isinstance(v, Model) else str(v) for v in values]
        call = Call(
            f"fragment {name}",
            ascii((self.origin.template_name, context.autoescape, identity)),
            self._seconds(context),
            inherits=True,
            accepts=lambda text: not _holds_csrf_token(text, context),
        )
        return SafeString(call.run(lambda: self.nodelist.render(context)))

    def _seconds(self, context: template.Context) -> Any:
        if self._timeout is None:
            return DEFAULT_TIMEOUT
        timeout = self._timeout.resolve(context)
        try:
            return None if timeout is None else float(timeout)
        except (TypeError, ValueError):
            raise template.TemplateSyntaxError(
                f"the timeout of a cached fragment must be seconds, got {timeout!r}"
            ) from None


def _holds_csrf_token(text: str, context: template.Context) -> bool:
    token = context.get("csrf_token", "")
    return "csrfmiddlewaretoken" in text or bool(
        is_loaded(token) and token and str(token) in text
    )


@register.tag
def cached(parser: Parser, token: Token) -> template.Node:
    words, timeout = token.split_contents()[1:], None
    if words and words[-1].startswith("timeout="):
        timeout = parser.compile_filter(words.pop().removeprefix("timeout="))
    if not words:
        raise template.TemplateSyntaxError("{% cached %} needs a name")
    nodelist = parser.parse(("endcached",))
    parser.delete_first_token()
    name, *vary_on = map(parser.compile_filter, words)
    return _Fragment(nodelist, name, vary_on, timeout)
