// Carries out the requests that program_test.go describes, with node-postgres.
const readline = require('node:readline');
const { Readable } = require('node:stream');
const { text } = require('node:stream/consumers');
const { pipeline } = require('node:stream/promises');
const pg = require('pg');
const copy = require('pg-copy-streams');
const Cursor = require('pg-cursor');

const url = process.argv[2];
const client = new pg.Client(url);
const requests = readline.createInterface({ input: process.stdin })[Symbol.asyncIterator]();

const kinds = {
  untyped: String,
  string: String,
  int: Number,
  ints: (list) => list.split(',').map(Number),
  bytes: (hex) => Buffer.from(hex, 'hex'),
  null: () => null,
};

function values(row) {
  return row?.split(' ').map((argument) => {
    const [kind, value] = argument.split(':');
    return kinds[kind](value);
  });
}

// A statement goes unnamed the first time, and under a name after that.
const names = new Map();

const verbs = {
  async query(sql, row) {
    const name = names.get(sql);
    if (row && !name) names.set(sql, `statement${names.size}`);
    return (await client.query({ name, text: sql, values: values(row), rowMode: 'array' })).rows;
  },
  async batch(sql, ...rows) {
    for (const row of rows) await verbs.query(sql, row);
  },
  async cursor(sql, row) {
    const cursor = client.query(new Cursor(sql, values(row), { rowMode: 'array' }));
    const all = [];
    for (let page; (page = await cursor.read(2)).length > 0; ) all.push(...page);
    await cursor.close();
    return all;
  },
  async copy_in(sql, ...lines) {
    await pipeline(Readable.from([lines.join('\n')]), client.query(copy.from(sql)));
  },
  async copy_out(sql) {
    return (await text(client.query(copy.to(sql)))).trimEnd().split('\n').map((line) => [line]);
  },
  async describe(sql) {
    const oids = (await client.query(sql)).fields.map((field) => field.dataTypeID);
    return verbs.query('SELECT unnest($1::oid[])::regtype', `ints:${oids}`);
  },
  async cancel(sql, row) {
    const cancelling = requests.next().then(() => new pg.Client(url).cancel(client, client.activeQuery));
    return (await Promise.all([verbs.query(sql, row), cancelling]))[0];
  },
};

function cell(value) {
  return Buffer.isBuffer(value) ? `\\x${value.toString('hex')}` : (value ?? 'NULL');
}

async function serve() {
  await client.connect();
  for await (const line of requests) {
    const [verb, ...rest] = line.replaceAll('\f', '\n').split('\t');
    try {
      const rows = (await verbs[verb](...rest)) ?? [];
      console.log('=', rows.map((row) => row.map(cell).join('|')).join(';'));
    } catch (error) {
      if (!(error instanceof pg.DatabaseError)) throw error;
      console.log('= ERROR', error.code);
    }
  }
  await client.end();
}

serve();
