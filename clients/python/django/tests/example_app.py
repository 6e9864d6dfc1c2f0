"""The example, with pauses after its reads that let writes overtake its fills."""

import os
import random
import threading
import time

from django.core.asgi import get_asgi_application
from django.core.wsgi import get_wsgi_application
from django.db.models.sql.compiler import SQLCompiler

from depcache.django._clients import Clients

wsgi, asgi = get_wsgi_application(), get_asgi_application()
execute_sql, invalidate_tags = SQLCompiler.execute_sql, Clients.invalidate_tags


def execute_and_pause(*args, **kwargs):
    result = execute_sql(*args, **kwargs)
    time.sleep(random.uniform(0, 0.02))
    return result


def invalidate_late(self, tags):
    threading.Timer(1, invalidate_tags, (self, set(tags))).start()


SQLCompiler.execute_sql = execute_and_pause
if os.environ["FAULT"] == "late invalidations":
    Clients.invalidate_tags = invalidate_late
