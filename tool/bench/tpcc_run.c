/* The five order-entry transactions. A terminal draws its input whatever the database holds, so
 * that it asks for the same work in any interleaving with other terminals. */
#include "tool/bench/tpcc.h"

#include <stdio.h>

/* NURand's constants. That for names keeps the prescribed distance from the one used to load. */
enum {
    NAME_CONSTANT = 223,
    CUSTOMER_CONSTANT = 259,
    ITEM_CONSTANT = 7911
};

struct customer {
    int warehouse, district, id;
};

struct line {
    int item, supplier, quantity;
};

static int home(const struct terminal *terminal)
{
    return terminal->number % terminal->job->warehouses + 1;
}

static int today(const struct terminal *terminal)
{
    return TPCC_FIRST_DATE + 1 + terminal->done;
}

static bool chance(struct terminal *terminal, int percent)
{
    return rng_between(&terminal->rng, 1, 100) <= percent;
}

static int any_district(struct terminal *terminal)
{
    return rng_between(&terminal->rng, 1, TPCC_DISTRICTS);
}

/* Another warehouse than the terminal's own, if there is one. */
static int remote(struct terminal *terminal)
{
    int warehouses = terminal->job->warehouses;
    if (warehouses == 1)
        return 1;
    return (home(terminal) - 1 + rng_between(&terminal->rng, 1, warehouses - 1)) % warehouses + 1;
}

static int any_customer_id(struct terminal *terminal)
{
    return tpcc_nurand(&terminal->rng, 1023, CUSTOMER_CONSTANT, 1, TPCC_CUSTOMERS);
}

/* Most customers give their last name; the middle one of that name is meant. */
static struct customer find_customer(struct terminal *terminal, int warehouse, int district)
{
    struct db *db = terminal->db;
    if (!chance(terminal, 60))
        return (struct customer){warehouse, district, any_customer_id(terminal)};
    char name[TPCC_NAME_BYTES];
    tpcc_last_name(name, tpcc_nurand(&terminal->rng, 255, NAME_CONSTANT, 0, 999));
    db_run(db, "SELECT count(*) FROM customer WHERE c_w_id = ? AND c_d_id = ? AND c_last = ?",
           "iit", warehouse, district, name);
    db_run(db,
           "SELECT c_id FROM customer WHERE c_w_id = ? AND c_d_id = ? AND c_last = ?"
           " ORDER BY c_first LIMIT 1 OFFSET ?",
           "iiti", warehouse, district, name, (int)(db->row[0] - 1) / 2);
    return (struct customer){warehouse, district, (int)db->row[0]};
}

/* False if there is no such item. */
static bool add_line(struct db *db, struct customer buyer, int order, int number, struct line line)
{
    if (!db_run(db, "SELECT i_price, i_name, i_data FROM item WHERE i_id = ?", "i", line.item))
        return false;
    int amount = (int)db->row[0] * line.quantity;
    db_run(db,
           "SELECT CASE ? WHEN 1 THEN s_dist_01 WHEN 2 THEN s_dist_02 WHEN 3 THEN s_dist_03"
           " WHEN 4 THEN s_dist_04 WHEN 5 THEN s_dist_05 WHEN 6 THEN s_dist_06"
           " WHEN 7 THEN s_dist_07 WHEN 8 THEN s_dist_08 WHEN 9 THEN s_dist_09 ELSE s_dist_10 END,"
           " s_quantity, s_data FROM stock WHERE s_w_id = ? AND s_i_id = ?",
           "iii", buyer.district, line.supplier, line.item);
    int left = (int)db->row[1] - line.quantity;
    db_run(db, "INSERT INTO order_line VALUES (?, ?, ?, ?, ?, ?, NULL, ?, ?, ?)", "iiiiiiiit",
           buyer.warehouse, buyer.district, order, number, line.item, line.supplier, line.quantity,
           amount, db->text);
    db_run(db,
           "UPDATE stock SET s_quantity = ?, s_ytd = s_ytd + ?, s_order_cnt = s_order_cnt + 1,"
           " s_remote_cnt = s_remote_cnt + ? WHERE s_w_id = ? AND s_i_id = ?",
           "iiiii", left >= 10 ? left : left + 91, line.quantity, line.supplier != buyer.warehouse,
           line.supplier, line.item);
    return true;
}

static int take_order_number(struct db *db, struct customer buyer)
{
    db_run(db,
           "SELECT d_next_o_id, d_tax, w_tax, c_discount, c_last, c_credit"
           " FROM warehouse, district, customer WHERE w_id = ?1 AND d_w_id = ?1 AND d_id = ?2"
           " AND c_w_id = ?1 AND c_d_id = ?2 AND c_id = ?3",
           "iii", buyer.warehouse, buyer.district, buyer.id);
    int order = (int)db->row[0];
    db_run(db, "UPDATE district SET d_next_o_id = ? WHERE d_w_id = ? AND d_id = ?", "iii",
           order + 1, buyer.warehouse, buyer.district);
    return order;
}

static void new_order(struct terminal *terminal)
{
    struct db *db = terminal->db;
    struct customer buyer = {home(terminal), any_district(terminal), 0};
    buyer.id = any_customer_id(terminal);
    struct line lines[TPCC_LINES_MAX];
    int count = rng_between(&terminal->rng, 5, TPCC_LINES_MAX);
    bool all_local = true;
    for (int i = 0; i < count; i++) {
        lines[i].item = tpcc_nurand(&terminal->rng, 8191, ITEM_CONSTANT, 1, TPCC_ITEMS);
        lines[i].supplier = chance(terminal, 1) ? remote(terminal) : buyer.warehouse;
        lines[i].quantity = rng_between(&terminal->rng, 1, 10);
        all_local = all_local && lines[i].supplier == buyer.warehouse;
    }
    if (chance(terminal, 1))
        lines[count - 1].item = TPCC_ITEMS + 1;

    db_run(db, "BEGIN IMMEDIATE", "");
    int order = take_order_number(db, buyer);
    db_run(db, "INSERT INTO orders VALUES (?, ?, ?, ?, ?, NULL, ?, ?)", "iiiiiii", buyer.warehouse,
           buyer.district, order, buyer.id, today(terminal), count, all_local);
    db_run(db, "INSERT INTO new_order VALUES (?, ?, ?)", "iii", buyer.warehouse, buyer.district,
           order);
    bool valid = true;
    for (int i = 0; i < count && valid; i++)
        valid = add_line(db, buyer, order, i + 1, lines[i]);
    db_run(db, valid ? "COMMIT" : "ROLLBACK", "");
    /* The specification counts an order that was rolled back for its unknown item too. */
    terminal->new_orders++;
}

static void charge(struct db *db, struct customer payer, int warehouse, int district, int amount)
{
    db_run(db,
           "SELECT c_credit = 'BC', c_first, c_middle, c_last, c_street_1, c_street_2, c_city,"
           " c_state, c_zip, c_phone, c_since, c_credit_lim, c_discount, c_balance"
           " FROM customer WHERE c_w_id = ? AND c_d_id = ? AND c_id = ?",
           "iii", payer.warehouse, payer.district, payer.id);
    char note[80] = "";
    if (db->row[0])
        snprintf(note, sizeof(note), "%d %d %d %d %d %d ", payer.id, payer.district,
                 payer.warehouse, district, warehouse, amount);
    db_run(db,
           "UPDATE customer SET c_balance = c_balance - ?1, c_ytd_payment = c_ytd_payment + ?1,"
           " c_payment_cnt = c_payment_cnt + 1,"
           " c_data = iif(?2 = '', c_data, substr(?2 || c_data, 1, 500))"
           " WHERE c_w_id = ?3 AND c_d_id = ?4 AND c_id = ?5",
           "itiii", amount, note, payer.warehouse, payer.district, payer.id);
}

static void payment(struct terminal *terminal)
{
    struct db *db = terminal->db;
    int warehouse = home(terminal);
    int district = any_district(terminal);
    int amount = rng_between(&terminal->rng, 100, 500000);
    bool local = chance(terminal, 85);
    int payer_warehouse = local ? warehouse : remote(terminal);
    int payer_district = local ? district : any_district(terminal);

    db_run(db, "BEGIN IMMEDIATE", "");
    db_run(db, "UPDATE warehouse SET w_ytd = w_ytd + ? WHERE w_id = ?", "ii", amount, warehouse);
    db_run(db, "UPDATE district SET d_ytd = d_ytd + ? WHERE d_w_id = ? AND d_id = ?", "iii", amount,
           warehouse, district);
    struct customer payer = find_customer(terminal, payer_warehouse, payer_district);
    charge(db, payer, warehouse, district, amount);
    db_run(db,
           "SELECT w_name || '    ' || d_name, w_street_1, w_street_2, w_city, w_state, w_zip,"
           " d_street_1, d_street_2, d_city, d_state, d_zip FROM warehouse, district"
           " WHERE w_id = ?1 AND d_w_id = ?1 AND d_id = ?2",
           "ii", warehouse, district);
    db_run(db, "INSERT INTO history VALUES (?, ?, ?, ?, ?, ?, ?, ?)", "iiiiiiit", payer.warehouse,
           payer.district, payer.id, warehouse, district, today(terminal), amount, db->text);
    db_run(db, "COMMIT", "");
}

static void order_status(struct terminal *terminal)
{
    struct db *db = terminal->db;
    db_run(db, "BEGIN", "");
    struct customer buyer = find_customer(terminal, home(terminal), any_district(terminal));
    db_run(db,
           "SELECT o_id, o_entry_d, o_carrier_id, c_balance, c_first, c_middle, c_last"
           " FROM customer, orders INDEXED BY orders_by_customer"
           " WHERE c_w_id = ?1 AND c_d_id = ?2 AND c_id = ?3"
           " AND o_w_id = ?1 AND o_d_id = ?2 AND o_c_id = ?3 ORDER BY o_id DESC LIMIT 1",
           "iii", buyer.warehouse, buyer.district, buyer.id);
    db_run(db,
           "SELECT ol_i_id, ol_supply_w_id, ol_quantity, ol_amount, ol_delivery_d FROM order_line"
           " WHERE ol_w_id = ? AND ol_d_id = ? AND ol_o_id = ?",
           "iii", buyer.warehouse, buyer.district, (int)db->row[0]);
    db_run(db, "COMMIT", "");
}

static void deliver_oldest(struct db *db, int warehouse, int district, int carrier, int date)
{
    if (!db_run(db,
                "SELECT o_id, o_c_id FROM new_order CROSS JOIN orders"
                " WHERE no_w_id = ?1 AND no_d_id = ?2"
                " AND o_w_id = ?1 AND o_d_id = ?2 AND o_id = no_o_id ORDER BY no_o_id LIMIT 1",
                "ii", warehouse, district))
        return;
    int order = (int)db->row[0];
    int customer = (int)db->row[1];
    db_run(db, "DELETE FROM new_order WHERE no_w_id = ? AND no_d_id = ? AND no_o_id = ?", "iii",
           warehouse, district, order);
    db_run(db, "UPDATE orders SET o_carrier_id = ? WHERE o_w_id = ? AND o_d_id = ? AND o_id = ?",
           "iiii", carrier, warehouse, district, order);
    db_run(db,
           "UPDATE order_line SET ol_delivery_d = ?"
           " WHERE ol_w_id = ? AND ol_d_id = ? AND ol_o_id = ?",
           "iiii", date, warehouse, district, order);
    db_run(db,
           "UPDATE customer SET c_delivery_cnt = c_delivery_cnt + 1, c_balance = c_balance +"
           " (SELECT sum(ol_amount) FROM order_line"
           " WHERE ol_w_id = ?1 AND ol_d_id = ?2 AND ol_o_id = ?3)"
           " WHERE c_w_id = ?1 AND c_d_id = ?2 AND c_id = ?4",
           "iiii", warehouse, district, order, customer);
}

static void delivery(struct terminal *terminal)
{
    int carrier = rng_between(&terminal->rng, 1, 10);
    db_run(terminal->db, "BEGIN IMMEDIATE", "");
    for (int district = 1; district <= TPCC_DISTRICTS; district++)
        deliver_oldest(terminal->db, home(terminal), district, carrier, today(terminal));
    db_run(terminal->db, "COMMIT", "");
}

static void stock_level(struct terminal *terminal)
{
    int district = terminal->number / terminal->job->warehouses % TPCC_DISTRICTS + 1;
    db_run(terminal->db,
           "SELECT count(DISTINCT s_i_id) FROM district CROSS JOIN order_line CROSS JOIN stock"
           " WHERE d_w_id = ?1 AND d_id = ?2 AND ol_w_id = ?1 AND ol_d_id = ?2"
           " AND ol_o_id >= d_next_o_id - 20 AND ol_o_id < d_next_o_id"
           " AND s_w_id = ?1 AND s_i_id = ol_i_id AND s_quantity < ?3",
           "iii", home(terminal), district, rng_between(&terminal->rng, 10, 20));
}

int tpcc_transact(struct terminal *terminal)
{
    int draw = rng_between(&terminal->rng, 1, 100);
    if (draw <= 45)
        new_order(terminal);
    else if (draw <= 88)
        payment(terminal);
    else if (draw <= 92)
        order_status(terminal);
    else if (draw <= 96)
        delivery(terminal);
    else
        stock_level(terminal);
    return 1;
}
