from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True
    operations = (
        migrations.CreateModel(
            "Product",
            [
                ("name", models.SlugField(primary_key=True, serialize=False)),
                ("stock", models.IntegerField(default=0)),
            ],
        ),
    )
