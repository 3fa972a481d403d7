/* Shows that the benchmark's checks and verdicts can come out either way. */
#include "test/check.h"
#include "tool/bench/limit.h"
#include "tool/bench/report.h"
#include "tool/bench/text.h"
#include "tool/bench/tpcc.h"

#include <math.h>
#include <unistd.h>

static void open_in_memory(struct db *db)
{
    struct contender limit = contender_parse("limit");
    *db = contender_db(&limit, NULL);
    db_open(db);
}

static void each_consistency_condition_can_fail(void)
{
    static const char *const damage[TPCC_CONDITIONS] = {
        "UPDATE district SET d_ytd = d_ytd + 1 WHERE d_id = 3",
        "UPDATE district SET d_next_o_id = d_next_o_id + 1 WHERE d_id = 3",
        "DELETE FROM new_order WHERE no_d_id = 3 AND no_o_id = 2900",
        "DELETE FROM order_line WHERE ol_d_id = 3 AND ol_o_id = 7 AND ol_number = 2",
        "UPDATE orders SET o_carrier_id = 1 WHERE o_d_id = 3 AND o_id = 2900",
        "UPDATE orders SET o_ol_cnt = o_ol_cnt + 15 - 2 * o_id WHERE o_id IN (7, 8)",
        "UPDATE order_line SET ol_delivery_d = NULL WHERE ol_d_id = 3 AND ol_o_id = 7",
        "DELETE FROM history WHERE rowid = 5",
        "UPDATE history SET h_d_id = 2 WHERE rowid = 5",
        "UPDATE history SET h_c_id = 6 WHERE rowid = 5",
        "UPDATE customer SET c_delivery_cnt = c_delivery_cnt + 1 WHERE rowid = 5",
        "UPDATE customer SET c_ytd_payment = c_ytd_payment + 1 WHERE rowid = 5",
    };
    struct db db;
    open_in_memory(&db);
    struct job job = {.warehouses = 1, .terminals = 1};
    struct terminal terminal = {.job = &job, .db = &db};
    tpcc_load(&terminal);
    for (; terminal.done < 1000; terminal.done++)
        tpcc_transact(&terminal);

    CHECK_EQ(db_number(&db, "SELECT count(*) FROM sqlite_schema WHERE type = 'table'"), 9);
    CHECK_LE(abs(terminal.new_orders - 450), 50);
    CHECK_LE(llabs(db_number(&db, "SELECT count(*) - 30000 FROM history") - 430), 50);
    CHECK_LE(llabs(db_number(&db, "SELECT sum(c_delivery_cnt) / 10 FROM customer") - 40), 20);
    for (int condition = 1; condition <= TPCC_CONDITIONS; condition++) {
        CHECK(tpcc_condition_holds(&db, condition));
        db_script(&db, "BEGIN");
        db_script(&db, damage[condition - 1]);
        if (tpcc_condition_holds(&db, condition))
            CHECK_FAIL("condition %d holds after: %s", condition, damage[condition - 1]);
        db_script(&db, "ROLLBACK");
    }
    db_close(&db);
}

static void nurand_is_skewed_and_in_range(void)
{
    static int hits[TPCC_CUSTOMERS + 1];
    struct rng rng = {1};
    for (int i = 0; i < 100 * TPCC_CUSTOMERS; i++) {
        int customer = tpcc_nurand(&rng, 1023, 0, 1, TPCC_CUSTOMERS);
        CHECK(customer >= 1 && customer <= TPCC_CUSTOMERS);
        hits[customer]++;
    }
    /* Ten one bits come of 3^10 of the 1024 × 3000 pairs: 5,767 of these draws, not 100. */
    CHECK_LE(abs(hits[1023 + 1] - 5767), 300);
}

static uint64_t answers_of(const char *rows)
{
    struct db db;
    open_in_memory(&db);
    db_script(&db, "CREATE TABLE first (a); CREATE TABLE second (a, b)");
    db_script(&db, rows);
    db_read_all(&db);
    db_close(&db);
    return db.answers;
}

static void any_difference_changes_the_answers(void)
{
    static const char *const rows[] = {
        "INSERT INTO second VALUES (1, 'x'), (2, '')",
        "INSERT INTO second VALUES (1, 'y'), (2, '')",
        "INSERT INTO second VALUES (1, 'x'), (3, '')",
        "INSERT INTO second VALUES (1, 'x'), (2, NULL)",
        "INSERT INTO second VALUES (2, ''), (1, 'x')",
        "INSERT INTO second VALUES (1, 'x')",
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        CHECK_EQ(answers_of(rows[i]) == answers_of(rows[0]), i == 0);
}

static void the_limit_counts_each_changed_page_once(void)
{
    char folder[] = "/tmp/onewrite-test.XXXXXX";
    CHECK(mkdtemp(folder));
    char *path = string_of("%s/ring", folder);
    struct db db;
    open_in_memory(&db);
    struct limit limit;
    db_script(&db, "CREATE TABLE kept (a); CREATE TABLE changed (a)");
    limit_start(&limit, &db, path);
    CHECK(unlink(path) == 0 && rmdir(folder) == 0);
    for (int i = 0; i < 5; i++)
        db_run(&db, "INSERT INTO changed VALUES (?)", "i", i);
    CHECK_EQ(limit.next_block, 5);
    CHECK_EQ(limit_stop(&limit, &db), 4096);
    db_close(&db);
    free(path);
}

static void percentiles_and_numbers(void)
{
    double values[1000];
    for (int i = 0; i < 1000; i++)
        values[i] = 1000 - i;
    sort_values(values, 1000);
    CHECK_EQ(percentile(values, 1000, 0.5), 500);
    CHECK_EQ(percentile(values, 1000, 0.999), 999);
    CHECK_EQ(percentile(values, 10, 0.99), 10);

    char text[NUMBER_BYTES];
    CHECK(strcmp(text_number(text, 1234567.8), "1,234,568") == 0);
    CHECK(strcmp(text_number(text, 999.7), "1,000") == 0);
    CHECK(strcmp(text_number(text, -4.126), "-4.13") == 0);
    CHECK(strcmp(text_number(text, NAN), "") == 0);
}

static void a_flush_costs_at_least_a_page(void)
{
    CHECK_EQ(flash_page_kib(4, 2), 32);
    CHECK_EQ(flash_page_kib(50, 2), 50);
    CHECK(isnan(flash_page_kib(4, NAN)));
}

static void add_round(struct result *result, double per_second, double kib, uint64_t answers)
{
    struct outcome outcome = outcome_empty();
    outcome.answers = answers;
    outcome.figures[PER_SECOND] = per_second;
    outcome.figures[COMMIT_KIB] = kib;
    result_add(result, &outcome);
}

static void verdicts_follow_the_medians(void)
{
    static struct result results[3];
    const struct contender contenders[] = {contender_parse("stock-wal"),
                                           contender_parse("onewrite-delete"),
                                           contender_parse("onewrite-wal")};
    struct job job = {.workload = workload_find("sensor")};
    struct place place = {.label = "here"};
    struct report report = {.results = results, .count = 3};
    for (int i = 0; i < 3; i++)
        results[i].trial =
            (struct trial){.job = &job, .contender = &contenders[i], .place = &place};
    add_round(&results[0], 100, 60, 7);
    add_round(&results[1], 900, 12, 7);
    add_round(&results[1], 130, 12, 7);
    add_round(&results[1], 150, 12, 7);
    add_round(&results[2], 120, 6, 7);

    char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);
    CHECK(out);
    report_targets(&report, out);
    CHECK_EQ(fclose(out), 0);
    CHECK_CONTAINS(text, "| 1.50× met    | 1.20× MISSED |");
    CHECK_CONTAINS(text, "| 5.00× MISSED | 10.0× met    |");
    CHECK(!strstr(text, "p99.9"));
    free(text);

    CHECK(!report_dissent(&report, &results[2]));
    add_round(&results[2], 120, 6, 8);
    CHECK(report_dissent(&report, &results[2]) == &results[0]);
}

int main(void)
{
    RUN(each_consistency_condition_can_fail);
    RUN(nurand_is_skewed_and_in_range);
    RUN(any_difference_changes_the_answers);
    RUN(the_limit_counts_each_changed_page_once);
    RUN(percentiles_and_numbers);
    RUN(a_flush_costs_at_least_a_page);
    RUN(verdicts_follow_the_medians);
    return 0;
}
