import sqlalchemy as sa
from sqlalchemy import orm

from requests_loop import URL, cancel_when_told, serve, values

engine = sa.create_engine(URL, future=True)
conn = engine.connect()
in_transaction = False


def named(row):
    return {f"p{i}": value for i, value in enumerate(values(row), 1)}


def execute(sql, parameters, **options):
    try:
        result = conn.execute(sa.text(sql).execution_options(**options), parameters)
        return result.returns_rows and list(result)
    finally:
        if not in_transaction:
            conn.commit()


def query(sql, row=""):
    global in_transaction
    if sql not in ("BEGIN", "COMMIT", "ROLLBACK"):
        return execute(sql, named(row))
    in_transaction = sql == "BEGIN"
    getattr(conn, sql.lower())()


def batch(sql, *rows):
    execute(sql, list(map(named, rows)))


def cursor(sql, row):
    return execute(sql, named(row), stream_results=True, max_row_buffer=2)


def reflect(name):
    return [[column.name, type(column.type).__name__] for column in sa.Table(name, sa.MetaData(), autoload_with=engine).columns]


def preview(name):
    """Returns the first row of a reflected table."""
    table = sa.Table(name, sa.MetaData(), autoload_with=engine)
    with engine.connect() as reader:
        return reader.execute(sa.select(table).order_by(table.c.id).limit(1)).all()


def mapped(names, row):
    """Adds an object through the ORM, unites its value with another, and returns the value and its size."""
    table, type_name, union, size = names.split()
    first, second = values(row)

    class Bitmap(sa.types.UserDefinedType):
        cache_ok = True

        def get_col_spec(self):
            return type_name

    class Row(orm.declarative_base()):
        __tablename__ = table
        id = sa.Column(sa.Integer, primary_key=True)
        b = sa.Column(Bitmap)

    with orm.Session(engine) as session:
        session.add(added := Row(id=8, b=first))
        session.commit()
        added.b = Row.b.op(union)(sa.cast(second, Bitmap))
        session.commit()
        return [[added.b, session.scalar(sa.select(getattr(sa.func, size)(Row.b)).where(Row.id == 8))]]


def cancel(sql, row):
    with cancel_when_told(conn.connection.cancel):
        return query(sql, row)


serve(lambda verb, *rest: globals()[verb](*rest), sa.exc.DBAPIError, lambda error: error.orig.pgcode)
