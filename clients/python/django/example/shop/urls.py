from django.urls import path

from . import views

urlpatterns = [
    path("", views.index),
    path("total", views.total),
    path("products/<slug:name>", views.product),
    path("products/<slug:name>/restock", views.restock),
]
