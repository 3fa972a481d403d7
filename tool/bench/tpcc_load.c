/* The order-entry tables and their first rows. */
#include "tool/bench/tpcc.h"

#include <stdio.h>
#include <string.h>

enum {
    DELIVERED_ORDERS = 2100,
    NAME_CONSTANT = 157
};

static const char schema[] =
    "CREATE TABLE warehouse (w_id INTEGER PRIMARY KEY, w_name, w_street_1, w_street_2, w_city,"
    " w_state, w_zip, w_tax, w_ytd);"
    "CREATE TABLE district (d_w_id INT, d_id INT, d_name, d_street_1, d_street_2, d_city, d_state,"
    " d_zip, d_tax, d_ytd, d_next_o_id INT, PRIMARY KEY (d_w_id, d_id));"
    "CREATE TABLE customer (c_w_id INT, c_d_id INT, c_id INT, c_first, c_street_1, c_street_2,"
    " c_city, c_state, c_zip, c_middle, c_last TEXT, c_phone, c_since, c_credit, c_credit_lim,"
    " c_discount, c_balance, c_ytd_payment, c_payment_cnt, c_delivery_cnt, c_data,"
    " PRIMARY KEY (c_w_id, c_d_id, c_id));"
    "CREATE TABLE history (h_c_w_id INT, h_c_d_id INT, h_c_id INT, h_w_id INT, h_d_id INT, h_date,"
    " h_amount, h_data);"
    "CREATE TABLE new_order (no_w_id INT, no_d_id INT, no_o_id INT,"
    " PRIMARY KEY (no_w_id, no_d_id, no_o_id)) WITHOUT ROWID;"
    "CREATE TABLE orders (o_w_id INT, o_d_id INT, o_id INT, o_c_id INT, o_entry_d, o_carrier_id,"
    " o_ol_cnt, o_all_local, PRIMARY KEY (o_w_id, o_d_id, o_id)) WITHOUT ROWID;"
    "CREATE TABLE order_line (ol_w_id INT, ol_d_id INT, ol_o_id INT, ol_number INT, ol_i_id INT,"
    " ol_supply_w_id INT, ol_delivery_d, ol_quantity, ol_amount, ol_dist_info,"
    " PRIMARY KEY (ol_w_id, ol_d_id, ol_o_id, ol_number)) WITHOUT ROWID;"
    "CREATE TABLE item (i_id INTEGER PRIMARY KEY, i_im_id, i_name, i_price, i_data);"
    "CREATE TABLE stock (s_w_id INT, s_i_id INT, s_quantity, s_dist_01, s_dist_02, s_dist_03,"
    " s_dist_04, s_dist_05, s_dist_06, s_dist_07, s_dist_08, s_dist_09, s_dist_10, s_ytd,"
    " s_order_cnt, s_remote_cnt, s_data, PRIMARY KEY (s_w_id, s_i_id));"
    "CREATE INDEX customer_by_name ON customer (c_w_id, c_d_id, c_last, c_first);"
    "CREATE INDEX orders_by_customer ON orders (o_w_id, o_d_id, o_c_id, o_id)";

struct address {
    char name[17], street_1[21], street_2[21], city[21], state[3], zip[16];
};

#define ADDRESS_FIELDS(a) (a).name, (a).street_1, (a).street_2, (a).city, (a).state, (a).zip

int tpcc_nurand(struct rng *rng, int mask, int constant, int least, int most)
{
    int bits = rng_between(rng, 0, mask);
    bits |= rng_between(rng, least, most);
    return (bits + constant) % (most - least + 1) + least;
}

char *tpcc_last_name(char name[TPCC_NAME_BYTES], int number)
{
    static const char *const syllables[] = {"BAR", "OUGHT", "ABLE",  "PRI",   "PRES",
                                            "ESE", "ANTI",  "CALLY", "ATION", "EING"};
    snprintf(name, TPCC_NAME_BYTES, "%s%s%s", syllables[number / 100], syllables[number / 10 % 10],
             syllables[number % 10]);
    return name;
}

static char *some_text(struct rng *rng, char *text, int least, int most)
{
    return rng_text(rng, text, rng_between(rng, least, most));
}

static struct address some_address(struct rng *rng, int name_least, int name_most)
{
    struct address address;
    some_text(rng, address.name, name_least, name_most);
    some_text(rng, address.street_1, 10, 20);
    some_text(rng, address.street_2, 10, 20);
    some_text(rng, address.city, 10, 20);
    rng_text(rng, address.state, 2);
    snprintf(address.zip, sizeof(address.zip), "%04d11111", rng_between(rng, 0, 9999));
    return address;
}

/* One product in ten is marked as a brand item. */
static void some_product_data(struct rng *rng, char data[51])
{
    static const char mark[8] = "ORIGINAL";
    int length = (int)strlen(some_text(rng, data, 26, 50));
    if (rng_between(rng, 1, 10) == 1)
        memcpy(data + rng_between(rng, 0, length - (int)sizeof(mark)), mark, sizeof(mark));
}

static void load_item(struct db *db, struct rng *rng, int item)
{
    char name[25];
    char data[51];
    int image = rng_between(rng, 1, 10000);
    int price = rng_between(rng, 100, 10000);
    some_product_data(rng, data);
    db_run(db, "INSERT INTO item VALUES (?, ?, ?, ?, ?)", "iitit", item, image,
           some_text(rng, name, 14, 24), price, data);
}

static void load_stock(struct db *db, struct rng *rng, int warehouse, int item)
{
    char info[TPCC_DISTRICTS][25];
    char data[51];
    for (int i = 0; i < TPCC_DISTRICTS; i++)
        rng_text(rng, info[i], 24);
    some_product_data(rng, data);
    db_run(db, "INSERT INTO stock VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 0, 0, 0, ?)",
           "iiittttttttttt", warehouse, item, rng_between(rng, 10, 100), info[0], info[1], info[2],
           info[3], info[4], info[5], info[6], info[7], info[8], info[9], data);
}

static void load_customer(struct db *db, struct rng *rng, int warehouse, int district, int customer)
{
    char last[TPCC_NAME_BYTES];
    char phone[17];
    char data[501];
    struct address address = some_address(rng, 8, 16);
    tpcc_last_name(last,
                   customer <= 1000 ? customer - 1 : tpcc_nurand(rng, 255, NAME_CONSTANT, 0, 999));
    rng_text(rng, phone, 16);
    some_text(rng, data, 300, 500);
    const char *credit = rng_between(rng, 1, 10) == 1 ? "BC" : "GC";
    db_run(db,
           "INSERT INTO customer VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, 'OE', ?, ?, ?, ?, 5000000, ?,"
           " -1000, 1000, 1, 0, ?)",
           "iiittttttttitit", warehouse, district, customer, ADDRESS_FIELDS(address), last, phone,
           TPCC_FIRST_DATE, credit, rng_between(rng, 0, 5000), data);
    db_run(db, "INSERT INTO history VALUES (?1, ?2, ?3, ?1, ?2, ?4, 1000, ?5)", "iiiit", warehouse,
           district, customer, TPCC_FIRST_DATE, some_text(rng, data, 12, 24));
}

static void load_order(struct db *db, struct rng *rng, int warehouse, int district, int order,
                       int customer)
{
    bool delivered = order <= DELIVERED_ORDERS;
    int lines = rng_between(rng, 5, TPCC_LINES_MAX);
    db_run(db, "INSERT INTO orders VALUES (?, ?, ?, ?, ?, nullif(?, 0), ?, 1)", "iiiiiii",
           warehouse, district, order, customer, TPCC_FIRST_DATE,
           delivered ? rng_between(rng, 1, 10) : 0, lines);
    if (!delivered)
        db_run(db, "INSERT INTO new_order VALUES (?, ?, ?)", "iii", warehouse, district, order);
    for (int line = 1; line <= lines; line++) {
        char info[25];
        int item = rng_between(rng, 1, TPCC_ITEMS);
        int amount = delivered ? 0 : rng_between(rng, 1, 999999);
        db_run(db,
               "INSERT INTO order_line VALUES (?1, ?2, ?3, ?4, ?5, ?1, nullif(?6, 0), 5, ?7, ?8)",
               "iiiiiiit", warehouse, district, order, line, item, delivered ? TPCC_FIRST_DATE : 0,
               amount, rng_text(rng, info, 24));
    }
}

static void load_district(struct db *db, struct rng *rng, int warehouse, int district)
{
    struct address address = some_address(rng, 6, 10);
    db_run(db, "INSERT INTO district VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, 3000000, ?)", "iittttttii",
           warehouse, district, ADDRESS_FIELDS(address), rng_between(rng, 0, 2000),
           TPCC_CUSTOMERS + 1);
    int buyers[TPCC_CUSTOMERS];
    rng_permute(rng, buyers, TPCC_CUSTOMERS);
    for (int i = 1; i <= TPCC_CUSTOMERS; i++)
        load_customer(db, rng, warehouse, district, i);
    for (int i = 1; i <= TPCC_CUSTOMERS; i++)
        load_order(db, rng, warehouse, district, i, buyers[i - 1]);
}

static void load_warehouse(struct db *db, struct rng *rng, int warehouse)
{
    struct address address = some_address(rng, 6, 10);
    db_run(db, "INSERT INTO warehouse VALUES (?, ?, ?, ?, ?, ?, ?, ?, 30000000)", "itttttti",
           warehouse, ADDRESS_FIELDS(address), rng_between(rng, 0, 2000));
    for (int item = 1; item <= TPCC_ITEMS; item++)
        load_stock(db, rng, warehouse, item);
    for (int district = 1; district <= TPCC_DISTRICTS; district++)
        load_district(db, rng, warehouse, district);
}

void tpcc_load(struct terminal *terminal)
{
    struct db *db = terminal->db;
    db_script(db, "BEGIN");
    db_script(db, schema);
    for (int item = 1; item <= TPCC_ITEMS; item++)
        load_item(db, &terminal->rng, item);
    for (int warehouse = 1; warehouse <= terminal->job->warehouses; warehouse++)
        load_warehouse(db, &terminal->rng, warehouse);
    db_script(db, "COMMIT");
}
