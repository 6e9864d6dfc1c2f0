import pytest

from depcache.django._sql import effects_of, table_name


@pytest.mark.parametrize(
    ("sql", "tables"),
    [
        ('SELECT * FROM public."A ""b" x, ONLY c AS y', {'a "b', "c"}),
        ("select 1. from A left join (b join c on f(1, 2)) on true, d", "abcd"),
        ("SELECT (SELECT 1 FROM a), x FROM (SELECT y, z FROM b) s, c", "abc"),
        ("WITH w AS (TABLE a) SELECT 1 FROM b UNION SELECT x, y FROM c", "abc"),
        ("SELECT 1 FROM a, unnest(x) WITH ORDINALITY, b ORDER BY x, y", "ab"),
        ("SELECT EXTRACT(year FROM x), y IS DISTINCT FROM z, w FROM a", "a"),
        ("SELECT 'FROM x', E'\\' FROM x', $q$ ' $q$ /* ' */ -- '\n FROM a", "a"),
        ("SELECT x[(SELECT 1 FROM a)], t.from FROM (VALUES (1), (2)) t, b", "ab"),
        ("SELECT 'DELETE FROM x; DROP' FROM a; SELECT 1 FROM b", "ab"),
        (f"SELECT 1 FROM {'a' * 70}", {"a" * 63}),
    ],
)
def test_a_query_reads_its_tables(sql, tables):
    effects = effects_of(sql, "postgresql")
    assert effects.reads - {"only"} == set(tables)
    assert not (effects.writes or effects.writes_anything or effects.unrepeatable)


@pytest.mark.parametrize(
    ("vendor", "sql", "tables"),
    [
        ("postgresql", "INSERT INTO s.a VALUES (1) ON CONFLICT DO UPDATE SET x=1", "a"),
        ("postgresql", "UPDATE ONLY a AS t SET x = 1 FROM b", "a"),
        ("postgresql", "WITH d AS (DELETE FROM a) INSERT INTO b TABLE d", "ab"),
        ("postgresql", "MERGE INTO a USING b ON x WHEN MATCHED THEN DELETE", "a"),
        ("postgresql", "EXPLAIN ANALYZE UPDATE a SET x = 1", "a"),
        ("postgresql", "COPY a (x) FROM STDIN", "a"),
        ("postgresql", "TRUNCATE a, b", "ab"),
        ("postgresql", "SET x = 1; /* c */ delete from A", "a"),
        ("postgresql", "SELECT pg_advisory_lock(1)", ""),
        ("postgresql", "SELECT version(), (1 IN (2)) AND NOT (now() IS NULL)", ""),
        ("postgresql", 'SELECT 1 AS "_check" WHERE COALESCE(LENGTH(%s) > 1, true)', ""),
        (
            "sqlite",
            "UPDATE OR IGNORE [a] SET x = '\\'; REPLACE INTO `b` SELECT 1",
            "ab",
        ),
        ("mysql", "INSERT INTO `a` VALUES ('\\'') ON DUPLICATE KEY UPDATE x=1", "a"),
    ],
)
def test_a_statement_writes_its_tables(vendor, sql, tables):
    effects = effects_of(sql, vendor)
    assert (effects.writes, effects.writes_anything) == (set(tables), False)


@pytest.mark.parametrize(
    ("vendor", "sql"),
    [
        ("postgresql", "ALTER TABLE a ADD x int"),
        ("postgresql", "CALL p()"),
        ("postgresql", "COMMIT PREPARED 'x'"),
        ("postgresql", "DO $$ BEGIN END $$"),
        ("postgresql", "EXECUTE prepared"),
        ("postgresql", "SELECT archive(1)"),
        ("postgresql", "SELECT publish_version(1)"),
        ("postgresql", "SELECT bump_timestamp(1)"),
        ("postgresql", "SELECT 1, coalesce(archive(1), 0)"),
        ("postgresql", "SELECT (archive(1)).*"),
        ("postgresql", "SELECT * FROM s.archive(1)"),
        ("postgresql", "SELECT 1 /* /* */ ' */; DELETE FROM a --'"),
        ("postgresql", "TRUNCATE a CASCADE"),
        ("postgresql", "UPDATE %s SET x = 1"),
        ("postgresql", 'DELETE FROM U&"\\0061"'),
        ("sqlite", "DELETE FROM 'a'"),
        ("sqlite", "SELECT 1)"),
        ("sqlite", "UPDATE"),
        ("mysql", "DELETE a FROM a JOIN b"),
        ("mysql", "INSERT a VALUES (1)"),
        ("mysql", "UPDATE a JOIN b SET b.x = 1"),
    ],
)
def test_what_is_not_understood_writes_anything(vendor, sql):
    assert effects_of(sql, vendor).writes_anything


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT 1 FROM a FOR NO KEY UPDATE",
        "SELECT 1 FROM a, f(x)",
        "SELECT 1 FROM %s",
        "SELECT nextval('s')",
        "FETCH ALL FROM c",
    ],
)
def test_a_result_that_no_table_stands_for_is_unrepeatable(sql):
    effects = effects_of(sql, "postgresql")
    assert effects.unrepeatable and not effects.writes_anything


def test_a_model_may_name_its_schema():
    assert table_name('"Sales"."Order"') == table_name('sales"."order') == "order"
