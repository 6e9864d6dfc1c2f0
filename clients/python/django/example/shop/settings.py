import os
from pathlib import Path

INSTALLED_APPS = ["depcache.django", "shop"]
CACHES = {
    "default": {
        "BACKEND": "depcache.django.Cache",
        "LOCATION": os.environ.get("DEPCACHE_SERVER", "127.0.0.1:50051"),
        "KEY_PREFIX": "shop",
    }
}

DATABASES = {
    "default": {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": Path(__file__).parent.parent / "shop.sqlite3",
    }
}
ALLOWED_HOSTS = ["127.0.0.1", "localhost"]
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
ROOT_URLCONF = "shop.urls"
SECRET_KEY = "only an example"
TEMPLATES = [
    {"BACKEND": "django.template.backends.django.DjangoTemplates", "APP_DIRS": True}
]
