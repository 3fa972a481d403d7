/* The workloads on one table of an integer key and text. */
#include "tool/bench/workload.h"

#include <inttypes.h>

enum {
    MATRIX_ROWS = 10000,
    ROW_BYTES_MAX = 2000,
    ROW_OVERHEAD_BYTES = 11, /* what SQLite adds to each, near enough */
    USED_COMMITS = 200,
    LOAD_BATCH_BYTES = 64 << 20,
};

static const char insert_sql[] = "INSERT INTO item VALUES (?, ?)";
static const char update_sql[] = "UPDATE item SET body = ?2 WHERE id = ?1";
static const char delete_sql[] = "DELETE FROM item WHERE id = ?";

/* The number of rows that make up the job's size. */
static int sized_rows(const struct job *job)
{
    return (int)(job->size_mib * MIB / (job->workload->row_bytes + ROW_OVERHEAD_BYTES));
}

static int matrix_rows(const struct job *job)
{
    int touched = job->count * job->workload->batch;
    return touched > MATRIX_ROWS ? touched : MATRIX_ROWS;
}

static int random_key(struct terminal *terminal)
{
    return rng_between(&terminal->rng, 1, sized_rows(terminal->job));
}

static void put_sized(struct terminal *terminal, const char *sql, int key, int length)
{
    char body[ROW_BYTES_MAX + 1];
    db_run(terminal->db, sql, "it", key, rng_text(&terminal->rng, body, length));
}

static void put(struct terminal *terminal, const char *sql, int key)
{
    put_sized(terminal, sql, key, terminal->job->workload->row_bytes);
}

void rows_create(struct terminal *terminal)
{
    db_script(terminal->db, "CREATE TABLE item (id INTEGER PRIMARY KEY, body TEXT NOT NULL)");
}

static void create_on_first_use(struct terminal *terminal)
{
    if (terminal->done == 0 && !terminal->job->workload->load)
        rows_create(terminal);
}

static void insert_range(struct terminal *terminal, int first, int count, const char *ending)
{
    db_script(terminal->db, "BEGIN");
    for (int i = 0; i < count; i++)
        put(terminal, insert_sql, first + i);
    db_script(terminal->db, ending);
}

void rows_load(struct terminal *terminal)
{
    int rows = sized_rows(terminal->job);
    int batch = LOAD_BATCH_BYTES / terminal->job->workload->row_bytes;
    rows_create(terminal);
    for (int done = 0; done < rows; done += batch)
        insert_range(terminal, done + 1, rows - done < batch ? rows - done : batch, "COMMIT");
}

/* Short processes that commit leave records in the log, which each opening reads. */
void rows_load_used(struct terminal *terminal)
{
    rows_load(terminal);
    for (int i = 0; i < USED_COMMITS; i++) {
        db_close(terminal->db);
        db_open(terminal->db);
        rows_update(terminal);
    }
}

void rows_load_matrix(struct terminal *terminal)
{
    rows_create(terminal);
    insert_range(terminal, 1, matrix_rows(terminal->job), "COMMIT");
}

int rows_append(struct terminal *terminal)
{
    create_on_first_use(terminal);
    put(terminal, insert_sql, terminal->ticket + 1);
    return 1;
}

/* Adds a row that no read asks for. */
int rows_append_beyond(struct terminal *terminal)
{
    put(terminal, insert_sql, sized_rows(terminal->job) + terminal->done + 1);
    return 1;
}

void rows_check_counted(struct terminal *terminal, int transactions)
{
    int64_t rows = db_number(terminal->db, "SELECT count(*) FROM item");
    if (rows != transactions)
        die("%d commits of one row left %" PRId64 " rows", transactions, rows);
}

void rows_check_appended(struct terminal *terminal, int transactions)
{
    rows_check_counted(terminal, transactions);
    /* Beside a neighbour the number of rows depends on speed, but the first is always there. */
    db_run(terminal->db, "SELECT * FROM item WHERE id <= ?", "i", terminal->job->count);
}

void rows_check_loaded(struct terminal *terminal, int transactions)
{
    (void)transactions;
    db_run(terminal->db, "SELECT * FROM item WHERE id <= ?", "i", sized_rows(terminal->job));
}

int rows_cycle(struct terminal *terminal)
{
    db_close(terminal->db);
    db_open(terminal->db);
    return rows_append(terminal);
}

int rows_look_up(struct terminal *terminal)
{
    db_close(terminal->db);
    db_open(terminal->db);
    return rows_read(terminal);
}

static int change_shuffled(struct terminal *terminal, const char *sql)
{
    int batch = terminal->job->workload->batch;
    if (!terminal->keys) {
        int rows = matrix_rows(terminal->job);
        terminal->keys = allocate((size_t)rows, sizeof(int));
        rng_permute(&terminal->rng, terminal->keys, rows);
    }
    db_run(terminal->db, "BEGIN", "");
    for (int i = 0; i < batch; i++) {
        int key = terminal->keys[terminal->done * batch + i];
        if (sql == delete_sql)
            db_run(terminal->db, sql, "i", key);
        else
            put(terminal, sql, key);
    }
    db_run(terminal->db, "COMMIT", "");
    return batch;
}

int rows_insert_shuffled(struct terminal *terminal)
{
    return change_shuffled(terminal, insert_sql);
}

int rows_update_shuffled(struct terminal *terminal)
{
    return change_shuffled(terminal, update_sql);
}

int rows_delete_shuffled(struct terminal *terminal)
{
    return change_shuffled(terminal, delete_sql);
}

int rows_update(struct terminal *terminal)
{
    put(terminal, update_sql, random_key(terminal));
    return 1;
}

/* Rows change their length, so that pages split, merge, are freed and are used again. */
int rows_churn(struct terminal *terminal)
{
    const struct workload *workload = terminal->job->workload;
    db_run(terminal->db, "BEGIN", "");
    for (int i = 0; i < workload->batch; i++) {
        int key = random_key(terminal);
        int length = rng_between(&terminal->rng, 1, 2 * workload->row_bytes);
        db_run(terminal->db, delete_sql, "i", key);
        put_sized(terminal, insert_sql, key, length);
    }
    db_run(terminal->db, "COMMIT", "");
    return workload->batch;
}

int rows_read(struct terminal *terminal)
{
    return db_run(terminal->db, "SELECT body FROM item WHERE id = ?", "i", random_key(terminal));
}

int rows_scan(struct terminal *terminal)
{
    char bound[9];
    db_run(terminal->db, "SELECT count(*), sum(body < ?) FROM item", "t",
           rng_text(&terminal->rng, bound, 8));
    return (int)terminal->db->row[0];
}

/* The job's size is shared among its transactions. */
static int bulk(struct terminal *terminal, const char *ending)
{
    int rows = sized_rows(terminal->job) / terminal->job->count;
    create_on_first_use(terminal);
    insert_range(terminal, terminal->done * rows + 1, rows, ending);
    return rows;
}

int rows_bulk_commit(struct terminal *terminal)
{
    return bulk(terminal, "COMMIT");
}

int rows_bulk_rollback(struct terminal *terminal)
{
    return bulk(terminal, "ROLLBACK");
}
