PRAGMA page_size;
PRAGMA journal_mode;
PRAGMA integrity_check;
SELECT count(*), hex(sha3_query('SELECT id, body FROM t ORDER BY id')) FROM t;
