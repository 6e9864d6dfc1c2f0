from django.db import models


class Product(models.Model):
    name = models.SlugField(primary_key=True)
    stock = models.IntegerField(default=0)
