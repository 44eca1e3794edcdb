import io

import psycopg2
import psycopg2.extras

from requests_loop import COLUMN_TYPES, URL, cancel_when_told, serve, values

conn = psycopg2.connect(URL)
conn.autocommit = True


def query(sql, row=""):
    if sql == "BEGIN":
        conn.autocommit = False
    elif sql in ("COMMIT", "ROLLBACK"):
        getattr(conn, sql.lower())()
        conn.autocommit = True
    else:
        with conn.cursor() as cur:
            cur.execute(sql, values(row))
            return cur.description and cur.fetchall()


def batch(sql, *rows):
    psycopg2.extras.execute_batch(conn.cursor(), sql, map(values, rows))


def cursor(sql, row):
    with conn.cursor("pages") as cur:
        cur.itersize = 2
        cur.execute(sql, values(row))
        return list(cur)


def copy_in(sql, *lines):
    conn.cursor().copy_expert(sql, io.StringIO("\n".join(lines)))


def copy_out(sql):
    data = io.StringIO()
    conn.cursor().copy_expert(sql, data)
    return [[line] for line in data.getvalue().splitlines()]


def describe(sql):
    names = {oid: name for name, oid in query(COLUMN_TYPES + " OR typname = 'bytea'")}
    with conn.cursor() as cur:
        cur.execute(sql)
        return [[names.get(column.type_code)] for column in cur.description]


def cancel(sql, row):
    with cancel_when_told(conn.cancel):
        return query(sql, row)


serve(lambda verb, *rest: globals()[verb](*rest), psycopg2.Error, lambda error: error.pgcode)
