// Adds a row to the container named on the command line.
'use strict';
const Database = require('better-sqlite3');

/**
 * better-sqlite3 takes no URI and no VFS name, so onewrite has to be the default.
 * @returns {void}
 */
function loadOnewrite() {
  const loader = new Database(':memory:');
  loader.loadExtension('libonewrite');
  loader.exec('SELECT onewrite_default(1)');
  loader.close();
}

loadOnewrite();
const db = new Database(process.argv[2] ?? 'app.db');
db.exec('CREATE TABLE IF NOT EXISTS readings (source TEXT, celsius REAL)');
db.prepare('INSERT INTO readings VALUES (?, ?)').run('node', 21.5);
console.log(db.pragma('onewrite_status', { simple: true }));
console.log(db.prepare('SELECT count(*) FROM readings').pluck().get());
db.close();
