"""The example's settings, with the test's database."""

import json
import os

from shop.settings import *  # noqa: F403

DATABASES = {"default": json.loads(os.environ["DATABASE"])}
