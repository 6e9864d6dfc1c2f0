"""Which tables a piece of SQL reads and writes.

This is a scanner for the places where a table can be named, and no parser: it has
to take any statement of any dialect. It errs toward naming too much, and what it
does not know counts as a write to every table.
"""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

# Longer statements are mostly bulk writes, which would fill the memo.
_LONGEST_REMEMBERED = 8192
# PostgreSQL cuts names off here.
_NAME_BYTES = 63


@dataclass
class Effects:
    """Tables are named without their schema, in lower case."""

    reads: set[str] = field(default_factory=set)
    writes: set[str] = field(default_factory=set)
    # Those of `writes` that may lose rows, which foreign keys can pass on.
    deletes: set[str] = field(default_factory=set)
    writes_anything: bool = False
    # The result depends on more than `reads`, or the statement takes locks.
    unrepeatable: bool = False
    commits: bool = False


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_QUERIES = _words("( SELECT WITH VALUES TABLE INSERT REPLACE UPDATE DELETE MERGE")
_INERT = _words("BEGIN START SAVEPOINT RELEASE ROLLBACK ABORT SET RESET")
_READ_ONLY = _words(
    "SHOW PRAGMA DESCRIBE LOCK UNLOCK ANALYZE VACUUM REINDEX CHECKPOINT LISTEN"
    " UNLISTEN NOTIFY FETCH MOVE CLOSE DEALLOCATE DISCARD"
)
# Reserved everywhere, so none can be an alias in the middle of a list of tables.
_AFTER_TABLES = _words("WHERE GROUP HAVING ORDER SELECT")
_SUBQUERIES = _words("SELECT WITH VALUES TABLE")
# Functions that make rows out of their arguments alone.
_ROW_MAKERS = re.compile(r"unnest|generate_\w+|jsonb?_\w+|regexp_\w+|string_to_table")
# What is commonly selected from no table, and writes to none.
_BUILT_IN = re.compile(
    r"(pg|postgis|spatialite|sqlite|txid|jsonb?|st|uuid)_\w+|version|set_config|now"
    r"|current_(database|schemas?|setting|timestamp)|to_(char|date|jsonb?|number|reg\w+"
    r"|ts\w+|timestamp)|(next|set|curr|last)val|(clock|statement|transaction)_timestamp"
    r"|random|gen_random_\w+|last_insert_\w+|(get|release)_lock|(geos|proj4?)_version"
    r"|cast|coalesce|convert_tz|count|exists|hashtext|json|lower|upper"
)
# Words before a parenthesis that are no functions.
_OPERATORS = _words("SELECT AND OR NOT IN ANY ALL ARRAY ROW AS CASE WHEN THEN ELSE")

_PLAIN_STRING = r"'(?:[^']|'')*'"
_ESCAPED_STRING = r"'(?:[^'\\]|''|\\.)*'"
_QUOTED = r'"(?:[^"]|"")*"'
_BACKQUOTED = r"`(?:[^`]|``)*`"
_DOLLAR_STRING = r"(?P<dollars>\$(?:[^\W\d]\w*)?\$).*?(?P=dollars)"


def _lexer(strings: str, names: str, line_comment: str = "--") -> re.Pattern[str]:
    # A nested or executable comment does not match, and so ends up in `bad`.
    return re.compile(
        rf"\s+|(?:{line_comment})[^\r\n]*|/\*(?!M?!)(?:(?!/\*).)*?\*/"
        rf"|(?P<value>{strings}|%s(?:, %s)*|%\(\w+\)s|\d+\.?)"
        rf"|(?P<quoted>{names})"
        r"""|(?P<bad>/\*|[uU]&"|['"`])"""
        r"|(?P<word>(?:[^\W\d]|[^\x00-\x7f])(?:[\w$]|[^\x00-\x7f])*)|(?P<mark>.)",
        re.DOTALL,
    )


_STANDARD_LEXER = _lexer(_PLAIN_STRING, _QUOTED)
_LEXERS = {
    "postgresql": _lexer(
        f"[eE]{_ESCAPED_STRING}|{_PLAIN_STRING}|{_DOLLAR_STRING}", _QUOTED
    ),
    "sqlite": _lexer(_PLAIN_STRING, rf"{_QUOTED}|{_BACKQUOTED}|\[[^\]]*\]"),
    "mysql": _lexer(_ESCAPED_STRING, rf'{_BACKQUOTED}|"(?:[^"\\]|"")*"', r"--\s|#"),
}

# A keyword or a mark in upper case, and the name that it could be. Either may be "".
_Token = tuple[str, str]


def _tokens(sql: str, vendor: str) -> Iterator[_Token]:
    for match in _LEXERS.get(vendor, _STANDARD_LEXER).finditer(sql):
        kind, text = match.lastgroup, match[0]
        if kind == "word":
            yield text.upper(), _fold(text)
        elif kind == "quoted":
            yield "", _fold(text[1:-1].replace(text[-1] * 2, text[-1]))
        elif kind == "mark":
            yield text, ""
        elif kind == "value":
            yield "", ""
        elif kind == "bad":
            raise _UnknownError


def _fold(name: str) -> str:
    cut = name.encode(errors="replace")[:_NAME_BYTES]
    return cut.decode(errors="ignore").lower()


def table_name(db_table: str) -> str:
    """As Effects names it. A model's db_table may hold quotes and a schema."""
    return _fold(re.split(r'["`]\.["`]', db_table)[-1].strip('"`'))


class _UnknownError(Exception):
    pass


@dataclass
class _Level:
    """What holds inside one pair of parentheses."""

    # FROM means something else in the arguments of EXTRACT or TRIM.
    is_query: bool = False
    lists_tables: bool = False


class _Statement:
    def __init__(self, tokens: list[_Token], effects: Effects) -> None:
        self._tokens, self._effects = tokens, effects
        self._names_a_table = self._calls_unknown = False

    def scan(self) -> None:
        first, effects = self._word(0), self._effects
        if first in _QUERIES:
            self._scan_query()
        elif first in ("EXPLAIN", "DECLARE"):
            effects.unrepeatable = True
            self._scan_query()
        elif first == "COPY":
            self._scan_copy()
        elif first == "TRUNCATE" and all(w != "CASCADE" for w, _ in self._tokens):
            effects.writes.update(name for _, name in self._tokens[1:] if name)
        elif first in ("COMMIT", "END") and self._word(1) != "PREPARED":
            effects.commits = True
        elif first in _READ_ONLY:
            effects.unrepeatable = True
        elif first not in _INERT:
            raise _UnknownError

    def _word(self, at: int) -> str:
        return self._tokens[at][0] if 0 <= at < len(self._tokens) else ""

    def _name(self, at: int) -> tuple[str, int]:
        """The last part of a dotted name, or "", and the place after it."""
        while self._word(at + 1) == ".":
            at += 2
        return (self._tokens[at][1] if at < len(self._tokens) else ""), at + 1

    def _scan_copy(self) -> None:
        self._effects.unrepeatable = True
        if self._word(1) == "(":
            self._scan_query()
        elif any(word == "FROM" for word, _ in self._tokens):
            self._write(2 if self._word(1) == "BINARY" else 1)

    def _scan_query(self) -> None:
        levels = [_Level(is_query=True)]
        table_is_next = False
        for at, (word, _) in enumerate(self._tokens):
            level, before = levels[-1], self._word(at - 1)
            if word == "(":
                levels.append(_Level(lists_tables=table_is_next))
            elif table_is_next and word in ("ONLY", "LATERAL"):
                self._effects.reads.add(word.lower())  # A name, to SQLite.
            elif table_is_next and word not in _SUBQUERIES:
                self._read(at)
                table_is_next = False
            elif word == ")":
                levels.pop()
                if not levels:
                    raise _UnknownError
            elif before != ".":
                table_is_next = self._scan_word(at, level)
        if not self._names_a_table:
            self._scan_bare_select()

    def _scan_word(self, at: int, level: _Level) -> bool:
        """Returns whether a table that is read comes next."""
        word, before = self._word(at), self._word(at - 1)
        if word == "FROM":
            compares = before == "DISTINCT" and self._word(at - 2) in ("IS", "NOT")
            if level.is_query and not compares:
                level.lists_tables = True
                return True
        elif word in _AFTER_TABLES or word in ("VALUES", "WITH"):
            # WITH may also be that of WITH ORDINALITY.
            if word in _AFTER_TABLES or before == "(":
                level.lists_tables = False
            level.is_query |= word == "SELECT"
        elif word == "IN":
            # SQLite takes a table here.
            if name := self._name(at + 1)[0]:
                self._effects.reads.add(name)
        elif word in ("UPDATE", "SHARE") and before in ("FOR", "KEY"):
            self._effects.unrepeatable = True
        elif word in ("INTO", "UPDATE", "DELETE"):
            self._scan_write(at)
        elif word in ("INSERT", "REPLACE") and at == 0:
            # MySQL can do without INTO.
            if all(self._word(i) != "INTO" for i in (1, 2, 3)):
                raise _UnknownError
        elif word == ",":
            return level.lists_tables
        return word in ("JOIN", "STRAIGHT_JOIN", "TABLE")

    def _scan_write(self, at: int) -> None:
        word, before = self._word(at), self._word(at - 1)
        if word == "INTO":
            self._write(at + 1, deletes=before in ("REPLACE", "MERGE"))
        elif before in ("DO", "THEN"):
            pass  # A branch of ON CONFLICT or MERGE, whose table is known.
        elif word == "DELETE":
            if self._word(at + 1) != "FROM":
                raise _UnknownError
            if self._word(self._write(at + 2, deletes=True)) == ",":
                raise _UnknownError
        else:
            has_or = self._word(at + 1) == "OR"
            after = self._write(at + (3 if has_or else 1), deletes=has_or)
            after += self._word(after) == "AS"
            # Anything but an alias before SET may be MySQL's further tables.
            if "SET" not in (self._word(after), self._word(after + 1)):
                raise _UnknownError

    def _write(self, at: int, *, deletes: bool = False) -> int:
        if self._word(at) in ("ONLY", "IGNORE", "LOW_PRIORITY"):
            at += 1
        name, after = self._name(at)
        if not name:
            raise _UnknownError
        self._names_a_table = True
        self._effects.writes.add(name)
        if deletes:
            self._effects.deletes.add(name)
        return after

    def _read(self, at: int) -> None:
        name, after = self._name(at)
        if not name:
            self._effects.unrepeatable = True
        elif self._word(after) != "(":
            self._names_a_table = True
            self._effects.reads.add(name)
        elif not _ROW_MAKERS.fullmatch(name):
            self._effects.unrepeatable = True
            self._calls_unknown |= not _BUILT_IN.fullmatch(name)

    def _scan_bare_select(self) -> None:
        """SELECT f() and SELECT * FROM f() are how stored functions are called."""
        for at, (word, name) in enumerate(self._tokens):
            # Django validates constraints in a WHERE, with any of SQL's functions.
            if self._word(0) != "SELECT" or word in ("FROM", "WHERE"):
                break
            if name and self._word(at + 1) == "(" and word not in _OPERATORS:
                self._effects.unrepeatable = True
                self._calls_unknown |= not (
                    _BUILT_IN.fullmatch(name) or _ROW_MAKERS.fullmatch(name)
                )
        if self._calls_unknown:
            raise _UnknownError


def _scan(sql: str, vendor: str) -> Effects:
    effects = Effects()
    tokens: list[_Token] = []
    try:
        for token in [*_tokens(sql, vendor), (";", "")]:
            if token[0] != ";":
                tokens.append(token)
            elif tokens:
                _Statement(tokens, effects).scan()
                tokens = []
    except _UnknownError:
        return Effects(writes_anything=True, commits="COMMIT" in sql.upper())
    return effects


_remembered_scan = functools.lru_cache(maxsize=2048)(_scan)


def effects_of(sql: str, vendor: str) -> Effects:
    """The result is shared, and must not be changed."""
    return (_scan if len(sql) > _LONGEST_REMEMBERED else _remembered_scan)(sql, vendor)
