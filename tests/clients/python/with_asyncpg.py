import asyncio
import io
import re
import sys

import asyncpg

from requests_loop import COLUMN_TYPES, URL, serve, values

run = asyncio.new_event_loop().run_until_complete
conn, registered = run(asyncpg.connect(URL)), run(asyncpg.connect(URL))
transactions = []


async def query(sql, row=""):
    if sql == "BEGIN":
        transactions.append(conn.transaction())
        await transactions[-1].start()
    elif sql in ("COMMIT", "ROLLBACK"):
        await getattr(transactions.pop(), sql.lower())()
    else:
        return await conn.fetch(sql, *values(row))


async def binary(sql, row):
    for name, _ in await registered.fetch(COLUMN_TYPES):
        await registered.set_type_codec(name, encoder=bytes, decoder=bytes, format="binary")
    return await registered.fetch(sql, *values(row, lambda _, data: data))


async def batch(sql, *rows):
    await conn.executemany(sql, map(values, rows))


async def cursor(sql, row):
    return [record async for record in conn.cursor(sql, *values(row), prefetch=2)]


async def copy_in(sql, *lines):
    await conn.copy_to_table(sql.split()[1], source=io.BytesIO("\n".join(lines).encode()), delimiter="|")


async def copy_out(sql):
    data = io.BytesIO()
    await conn.copy_from_query(re.match(r"COPY \((.*)\) TO", sql)[1], output=data, delimiter="|")
    return [[line] for line in data.getvalue().decode().splitlines()]


async def describe(sql):
    return [[column.type.name] for column in (await conn.prepare(sql)).get_attributes()]


async def cancel(sql, row):
    task = asyncio.create_task(query(sql, row))
    await asyncio.to_thread(sys.stdin.readline)
    task.cancel()
    try:
        return await task
    except asyncio.CancelledError:
        # asyncpg keeps the server's error to itself, and runs nothing more until that has come.
        await conn.execute("SELECT")
        raise asyncpg.QueryCanceledError from None


serve(lambda verb, *rest: run(globals()[verb](*rest)), asyncpg.PostgresError, lambda error: error.sqlstate)
