import java.io.*;
import java.sql.*;
import java.util.*;
import java.util.concurrent.*;
import org.postgresql.PGConnection;
import org.postgresql.PGResultSetMetaData;
import org.postgresql.util.PGBinaryObject;
import org.postgresql.util.PGobject;

/** Carries out the requests that program_test.go describes, with pgJDBC. */
public class Client {
  static final BufferedReader requests = new BufferedReader(new InputStreamReader(System.in));
  static final HexFormat hex = HexFormat.of();
  /** The second connection transfers the column types in binary. */
  static Connection conn, registered;

  public static void main(String[] args) throws Exception {
    conn = DriverManager.getConnection(args[0]);
    var types = query("SELECT typname, oid FROM pg_type WHERE typname IN ('roaringbitmap', 'roaringbitmap64', 'bitarray', 'imap')", "");
    var oids = types.stream().map(type -> type.split("\\|")[1]).toList();
    registered = DriverManager.getConnection(args[0] + "&prepareThreshold=-1&binaryTransferEnable=" + String.join(",", oids));
    for (String type : types) registered.unwrap(PGConnection.class).addDataType(type.split("\\|")[0], Stored.class);
    for (String line; (line = requests.readLine()) != null; ) {
      var fields = List.of(line.replace('\f', '\n').split("\t"));
      try {
        System.out.println("= " + String.join(";", run(fields.get(0), fields.get(1), fields.subList(2, fields.size()))));
      } catch (SQLException error) {
        System.out.println("= ERROR " + error.getSQLState());
      }
    }
  }

  static List<String> run(String verb, String sql, List<String> rows) throws Exception {
    String row = rows.isEmpty() ? "" : rows.get(0);
    var copier = conn.unwrap(PGConnection.class).getCopyAPI();
    switch (verb) {
      case "query": return query(sql, row);
      case "binary": return results(bind(registered.prepareStatement(sql), row));
      case "preview": return preview(sql, row);
      case "describe", "origins": return describe(sql, verb.equals("origins"));
      case "reflect": return reflect(sql);
      case "batch":
        try (var statement = conn.prepareStatement(sql)) {
          for (String each : rows) bind(statement, each).addBatch();
          statement.executeBatch();
          return List.of();
        }
      case "cursor":
        var paged = bind(conn.prepareStatement(sql), row);
        paged.setFetchSize(2);
        return results(paged);
      case "returned": // every column of the new row, which the driver asks for with RETURNING *
        try (var statement = bind(conn.prepareStatement(sql, Statement.RETURN_GENERATED_KEYS), row)) {
          statement.executeUpdate();
          return read(statement.getGeneratedKeys());
        }
      case "copy_in":
        copier.copyIn(sql, new StringReader(String.join("\n", rows)));
        return List.of();
      case "copy_out":
        var data = new StringWriter();
        copier.copyOut(sql, data);
        return data.toString().lines().toList();
      case "cancel":
        var slow = bind(conn.prepareStatement(sql), row);
        new Thread(new FutureTask<>(() -> { requests.readLine(); slow.cancel(); return null; })).start();
        return results(slow);
      default: throw new IllegalArgumentException(verb);
    }
  }

  static List<String> query(String sql, String row) throws SQLException {
    switch (sql) {
      case "BEGIN" -> {}
      case "COMMIT" -> conn.commit();
      case "ROLLBACK" -> conn.rollback();
      default -> { return results(bind(conn.prepareStatement(sql), row)); }
    }
    conn.setAutoCommit(!sql.equals("BEGIN"));
    return List.of();
  }

  /** Reads as BI tools do: in a read-only transaction, with a row limit and a fetch size, and then a cancel. */
  static List<String> preview(String sql, String row) throws SQLException {
    conn.setReadOnly(true);
    conn.setAutoCommit(false);
    try (var statement = bind(conn.prepareStatement(sql), row)) {
      statement.setFetchSize(500);
      statement.setMaxRows(1200);
      var lines = read(statement.executeQuery());
      statement.cancel();
      return lines;
    } finally {
      query("ROLLBACK", "");
      conn.setReadOnly(false);
    }
  }

  /** Gives each column's type name before the statement runs, or else its table, JDBC type and nullability. */
  static List<String> describe(String sql, boolean origins) throws SQLException {
    try (var statement = conn.prepareStatement(sql)) {
      var columns = origins ? statement.executeQuery().getMetaData() : statement.getMetaData();
      var lines = new ArrayList<String>();
      for (int i = 1; i <= columns.getColumnCount(); i++) {
        lines.add(!origins ? columns.getColumnTypeName(i) : String.join("|",
            columns.getTableName(i) + "." + ((PGResultSetMetaData) columns).getBaseColumnName(i),
            JDBCType.valueOf(columns.getColumnType(i)).name(),
            columns.isNullable(i) == ResultSetMetaData.columnNoNulls ? "required" : "optional"));
      }
      return lines;
    }
  }

  static List<String> reflect(String table) throws SQLException {
    var lines = new ArrayList<String>();
    try (var columns = conn.getMetaData().getColumns(null, "public", table, "%")) {
      while (columns.next()) {
        lines.add(String.join("|", columns.getString("COLUMN_NAME"), columns.getString("TYPE_NAME"),
            JDBCType.valueOf(columns.getInt("DATA_TYPE")).name()));
      }
    }
    return lines;
  }

  static PreparedStatement bind(PreparedStatement statement, String row) throws SQLException {
    int i = 0;
    for (String argument : row.isEmpty() ? new String[0] : row.split(" ")) {
      String kind = argument.split(":")[0], value = argument.substring(kind.length() + 1);
      switch (kind) {
        case "untyped" -> statement.setObject(++i, value, Types.OTHER);
        case "string" -> statement.setString(++i, value);
        case "int" -> statement.setInt(++i, Integer.parseInt(value));
        case "ints" -> statement.setObject(++i, Arrays.stream(value.split(",")).mapToInt(Integer::parseInt).toArray());
        case "bytes" -> statement.setBytes(++i, hex.parseHex(value));
        case "null" -> statement.setNull(++i, Types.OTHER);
        default -> {
          var stored = new Stored();
          stored.setType(kind);
          stored.setByteValue(hex.parseHex(value), 0);
          statement.setObject(++i, stored);
        }
      }
    }
    return statement;
  }

  /** Runs and closes a statement, and returns the rows of all its results. */
  static List<String> results(PreparedStatement statement) throws SQLException {
    try (statement) {
      var lines = new ArrayList<String>();
      for (boolean hasRows = statement.execute(); hasRows || statement.getUpdateCount() >= 0; hasRows = statement.getMoreResults()) {
        if (hasRows) lines.addAll(read(statement.getResultSet()));
      }
      return lines;
    }
  }

  static List<String> read(ResultSet result) throws SQLException {
    var lines = new ArrayList<String>();
    while (result.next()) {
      var cells = new StringJoiner("|");
      for (int i = 1; i <= result.getMetaData().getColumnCount(); i++) {
        Object value = result.getObject(i);
        if (value instanceof Stored stored) value = stored.data;
        cells.add(value instanceof byte[] data ? "\\x" + hex.formatHex(data) : Objects.toString(value, "NULL"));
      }
      lines.add(cells.toString());
    }
    return lines;
  }

  public static class Stored extends PGobject implements PGBinaryObject {
    byte[] data;

    public void setByteValue(byte[] value, int offset) { data = Arrays.copyOfRange(value, offset, value.length); }
    public int lengthInBytes() { return data.length; }
    public void toBytes(byte[] into, int offset) { System.arraycopy(data, 0, into, offset, data.length); }
  }
}
