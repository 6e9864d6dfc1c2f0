"""Each page says when it was made, so that you can tell a hit from a miss."""

from django.db.models import F, Sum
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import get_object_or_404, render
from django.utils import timezone
from django.views.decorators.http import require_POST

from depcache.django import cached

from .models import Product


def index(request: HttpRequest) -> HttpResponse:
    return render(request, "shop/index.html", {"products": Product.objects.all()})


@cached()
def product(request: HttpRequest, name: str) -> HttpResponse:
    stock = get_object_or_404(Product, name=name).stock
    return JsonResponse({"stock": stock, "made": timezone.now().isoformat()})


@cached()
async def count_stock() -> dict[str, object]:
    sums = await Product.objects.aaggregate(stock=Sum("stock", default=0))
    return {**sums, "made": timezone.now().isoformat()}


async def total(request: HttpRequest) -> HttpResponse:
    return JsonResponse(await count_stock())


@require_POST
def restock(request: HttpRequest, name: str) -> HttpResponse:
    Product.objects.get_or_create(name=name)
    Product.objects.filter(name=name).update(stock=F("stock") + 1)
    return HttpResponse(status=204)
