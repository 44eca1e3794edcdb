import psycopg
from psycopg.adapt import Dumper
from psycopg.pq import Format
from psycopg.types import TypeInfo

from requests_loop import COLUMN_TYPES, URL, cancel_when_told, serve, values

conn = psycopg.connect(URL, autocommit=True)


def register(name):
    """Returns a subclass of bytes that is sent in binary as the column type."""
    info = TypeInfo.fetch(conn, name)
    info.register(conn)

    class Stored(bytes):
        pass

    class StoredDumper(Dumper):
        format, oid = Format.BINARY, info.oid

        def dump(self, value):
            return bytes(value)

    conn.adapters.register_dumper(Stored, StoredDumper)
    return Stored


stored_classes = {name: register(name) for name, _ in conn.execute(COLUMN_TYPES).fetchall()}


def query(sql, row=""):
    if sql == "BEGIN":
        conn.autocommit = False
    elif sql in ("COMMIT", "ROLLBACK"):
        getattr(conn, sql.lower())()
        conn.autocommit = True
    else:
        cur = conn.execute(sql, values(row))
        return cur.description and cur.fetchall()


def binary(sql, row):
    return conn.execute(sql, values(row, lambda name, data: stored_classes[name](data)), binary=True).fetchall()


def batch(sql, *rows):
    conn.cursor().executemany(sql, map(values, rows))  # in a pipeline


def cursor(sql, row):
    with conn.cursor("pages") as cur:
        cur.itersize = 2
        return list(cur.execute(sql, values(row)))


def copy_in(sql, *lines):
    with conn.cursor().copy(sql) as copy:
        copy.write("\n".join(lines))


def copy_out(sql):
    with conn.cursor().copy(sql) as copy:
        return [[bytes(line).decode().rstrip("\n")] for line in copy]


def describe(sql):
    return [[conn.adapters.types[column.type_code].name] for column in conn.execute(sql).description]


def cancel(sql, row):
    with cancel_when_told(conn.cancel):
        return query(sql, row)


serve(lambda verb, *rest: globals()[verb](*rest), psycopg.Error, lambda error: error.sqlstate)
