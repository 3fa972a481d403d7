/* Order entry in the style of TPC-C: its nine tables, five transactions, mix and consistency
 * conditions. There are no keying or think times, and a delivery runs at once, not from a queue.
 * Money is in cents and rates in hundredths of a percent, so that every sum is exact; dates count
 * transactions, so that every contender stores the same. */
#ifndef BENCH_TPCC_H
#define BENCH_TPCC_H

#include "tool/bench/workload.h"

enum {
    TPCC_ITEMS = 100000,
    TPCC_DISTRICTS = 10,   /* in a warehouse */
    TPCC_CUSTOMERS = 3000, /* in a district */
    TPCC_LINES_MAX = 15,   /* in an order */
    TPCC_NAME_BYTES = 16,
    TPCC_FIRST_DATE = 1700000000,
    TPCC_CONDITIONS = 12,
};

void tpcc_load(struct terminal *terminal);
int tpcc_transact(struct terminal *terminal);
void tpcc_check(struct terminal *terminal, int transactions);

/* Tests one consistency condition, numbered from 1 as in the specification. */
bool tpcc_condition_holds(struct db *db, int condition);

/* The specification's skewed random number, NURand(mask, least, most), with its constant C. */
int tpcc_nurand(struct rng *rng, int mask, int constant, int least, int most);
/* The last name that a number from 0 to 999 stands for. Returns `name`. */
char *tpcc_last_name(char name[TPCC_NAME_BYTES], int number);

#endif
