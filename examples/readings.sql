-- Adds a row to the container app.db:  sqlite3 < readings.sql
.bail on
.load libonewrite
.open file:app.db?vfs=onewrite
CREATE TABLE IF NOT EXISTS readings (source TEXT, celsius REAL);
INSERT INTO readings VALUES ('shell', 21.5);
PRAGMA onewrite_status;
SELECT count(*) FROM readings;
