/* A sensor log in its steady state: it keeps a fixed span of time, and purges what is older. */
#include "tool/bench/workload.h"

enum {
    SENSORS = 64,
    READINGS_A_TICK = 4,
    KEPT_TICKS = 5000,
    PURGE_EVERY_TICKS = 100,
    FIRST_SECOND = 1700000000,
};

static void add_readings(struct terminal *terminal, int tick)
{
    for (int i = 0; i < READINGS_A_TICK; i++) {
        char note[25];
        int sensor = rng_between(&terminal->rng, 1, SENSORS);
        int value = rng_between(&terminal->rng, -40000, 125000);
        db_run(terminal->db, "INSERT INTO reading (at, sensor, value, note) VALUES (?, ?, ?, ?)",
               "iiit", FIRST_SECOND + tick, sensor, value, rng_text(&terminal->rng, note, 24));
    }
}

void sensor_load(struct terminal *terminal)
{
    db_script(terminal->db,
              "BEGIN;"
              "CREATE TABLE reading (id INTEGER PRIMARY KEY, at INT, sensor INT, value INT, note);"
              "CREATE INDEX reading_by_time ON reading (at);"
              "CREATE INDEX reading_by_sensor ON reading (sensor, at);"
              "CREATE INDEX reading_by_value ON reading (value)");
    for (int tick = 0; tick < KEPT_TICKS; tick++)
        add_readings(terminal, tick);
    db_script(terminal->db, "COMMIT");
}

int sensor_transact(struct terminal *terminal)
{
    db_run(terminal->db, "BEGIN", "");
    add_readings(terminal, KEPT_TICKS + terminal->done);
    if ((terminal->done + 1) % PURGE_EVERY_TICKS == 0)
        db_run(terminal->db, "DELETE FROM reading WHERE at <= ?", "i",
               FIRST_SECOND + terminal->done);
    db_run(terminal->db, "COMMIT", "");
    return 1;
}
