"""What the Python clients share: the requests and results that program_test.go describes."""

import contextlib
import sys
import threading

URL = sys.argv[1]
COLUMN_TYPES = "SELECT typname, oid FROM pg_type WHERE typname IN ('roaringbitmap', 'roaringbitmap64', 'bitarray', 'imap')"

KINDS = {
    "untyped": str,
    "string": str,
    "int": int,
    "ints": lambda text: [int(number) for number in text.split(",")],
    "bytes": bytes.fromhex,
    "null": lambda _: None,
}


def values(row, stored=None):
    """Returns a row's arguments. stored(type_name, data) makes those that go in binary."""
    pairs = (argument.split(":", 1) for argument in row.split())
    return [KINDS[kind](text) if kind in KINDS else stored(kind, bytes.fromhex(text)) for kind, text in pairs]


@contextlib.contextmanager
def cancel_when_told(cancel):
    thread = threading.Thread(target=lambda: (sys.stdin.readline(), cancel()))
    thread.start()
    try:
        yield
    finally:
        thread.join()


def cell(value):
    if isinstance(value, (bytes, memoryview)):
        return "\\x" + value.hex()
    return "NULL" if value is None else str(value)


def serve(call, error_class, sqlstate):
    """Answers each request with the rows of call(verb, sql, *rows)."""
    while line := sys.stdin.readline():
        try:
            result = call(*line.rstrip("\n").replace("\f", "\n").split("\t"))
            text = ";".join("|".join(map(cell, row)) for row in result or [])
        except error_class as error:
            text = f"ERROR {sqlstate(error) or repr(error)}"
        print("=", text, flush=True)
