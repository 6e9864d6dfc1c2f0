from django.db import models


class Author(models.Model):
    name = models.TextField()


class Shelf(models.Model):
    name = models.TextField()

    class Meta:
        db_table = "Odd Shelf"


class Book(models.Model):
    title = models.TextField()
    author = models.ForeignKey(Author, models.CASCADE, null=True)
    shelves = models.ManyToManyField(Shelf, db_table="library_shelving")


class Note(models.Model):
    """The database deletes it with its author."""

    author = models.ForeignKey(Author, models.DO_NOTHING)

    class Meta:
        managed = False
