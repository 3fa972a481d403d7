/* The specification's twelve consistency conditions, each as a count of what breaks it. */
#include "tool/bench/tpcc.h"

#define NEW_ORDERS_OF_DISTRICT "FROM new_order WHERE no_w_id = d_w_id AND no_d_id = d_id"
#define ORDERS_OF_DISTRICT "FROM orders WHERE o_w_id = d_w_id AND o_d_id = d_id"
#define LINES_OF_ORDER "order_line WHERE ol_w_id = o_w_id AND ol_d_id = o_d_id AND ol_o_id = o_id"
#define DELIVERED_TO_CUSTOMER                                                                      \
    "(SELECT ifnull(sum(ol_amount), 0) FROM orders INDEXED BY orders_by_customer "                 \
    "CROSS JOIN " LINES_OF_ORDER " AND ol_delivery_d IS NOT NULL"                                  \
    " AND o_w_id = c_w_id AND o_d_id = c_d_id AND o_c_id = c_id)"

static const struct {
    const char *claim;
    const char *breaches;
} conditions[TPCC_CONDITIONS] = {
    {"a warehouse's takings are the sum of its districts'",
     "SELECT count(*) FROM warehouse"
     " WHERE w_ytd IS NOT (SELECT sum(d_ytd) FROM district WHERE d_w_id = w_id)"},
    {"a district's next order number follows its last order and its last new order",
     "SELECT count(*) FROM district"
     " WHERE d_next_o_id - 1 IS NOT (SELECT max(o_id) " ORDERS_OF_DISTRICT ")"
     " OR d_next_o_id - 1 != (SELECT max(no_o_id) " NEW_ORDERS_OF_DISTRICT ")"},
    {"a district's new orders have no gap",
     "SELECT count(*) FROM district"
     " WHERE (SELECT max(no_o_id) - min(no_o_id) + 1 != count(*) " NEW_ORDERS_OF_DISTRICT ")"},
    {"a district has as many order lines as its orders say",
     "SELECT count(*) FROM district WHERE (SELECT sum(o_ol_cnt) " ORDERS_OF_DISTRICT ")"
     " IS NOT (SELECT count(*) FROM order_line WHERE ol_w_id = d_w_id AND ol_d_id = d_id)"},
    {"an order is new exactly if it has no carrier",
     "SELECT count(*) FROM orders WHERE (o_carrier_id IS NULL) != EXISTS (SELECT 1 FROM new_order"
     " WHERE no_w_id = o_w_id AND no_d_id = o_d_id AND no_o_id = o_id)"},
    {"an order has as many lines as it says",
     "SELECT count(*) FROM orders WHERE o_ol_cnt IS NOT (SELECT count(*) FROM " LINES_OF_ORDER ")"},
    {"a line has a delivery date exactly if its order has a carrier",
     "SELECT count(*) FROM orders CROSS JOIN " LINES_OF_ORDER
     " AND (ol_delivery_d IS NULL) != (o_carrier_id IS NULL)"},
    {"a warehouse's takings are the sum of its history",
     "SELECT count(*) FROM warehouse LEFT JOIN"
     " (SELECT h_w_id, sum(h_amount) AS paid FROM history GROUP BY 1) ON h_w_id = w_id"
     " WHERE w_ytd IS NOT paid"},
    {"a district's takings are the sum of its history",
     "SELECT count(*) FROM district LEFT JOIN"
     " (SELECT h_w_id, h_d_id, sum(h_amount) AS paid FROM history GROUP BY 1, 2)"
     " ON h_w_id = d_w_id AND h_d_id = d_id WHERE d_ytd IS NOT paid"},
    {"a customer's balance is what was delivered less the payments in the history",
     "SELECT count(*) FROM customer LEFT JOIN"
     " (SELECT h_c_w_id, h_c_d_id, h_c_id, sum(h_amount) AS paid FROM history GROUP BY 1, 2, 3)"
     " ON h_c_w_id = c_w_id AND h_c_d_id = c_d_id AND h_c_id = c_id"
     " WHERE c_balance + paid IS NOT " DELIVERED_TO_CUSTOMER},
    /* The specification's bare 2,100 holds only until the first delivery. */
    {"a district has 2,100 orders that are not new, and one more for each delivery",
     "SELECT count(*) FROM district WHERE (SELECT count(*) " ORDERS_OF_DISTRICT ")"
     " - (SELECT count(*) " NEW_ORDERS_OF_DISTRICT ") IS NOT 2100 +"
     " (SELECT sum(c_delivery_cnt) FROM customer WHERE c_w_id = d_w_id AND c_d_id = d_id)"},
    {"a customer's balance and payments add up to what was delivered",
     "SELECT count(*) FROM customer WHERE c_balance + c_ytd_payment IS NOT " DELIVERED_TO_CUSTOMER},
};

bool tpcc_condition_holds(struct db *db, int condition)
{
    return db_number(db, conditions[condition - 1].breaches) == 0;
}

void tpcc_check(struct terminal *terminal, int transactions)
{
    struct db *db = terminal->db;
    for (int condition = 1; condition <= TPCC_CONDITIONS; condition++) {
        if (!tpcc_condition_holds(db, condition))
            die("consistency condition %d fails after %d transactions: %s", condition, transactions,
                conditions[condition - 1].claim);
    }
    if (terminal->job->terminals == 1) {
        db_read_all(db);
        return;
    }
    /* Only these do not depend on the order in which the terminals took their turns. */
    db_run(db, "SELECT d_ytd, d_next_o_id FROM district", "");
    db_run(db, "SELECT c_ytd_payment, c_payment_cnt FROM customer", "");
    db_run(db, "SELECT s_ytd, s_order_cnt, s_remote_cnt FROM stock", "");
    db_run(db, "SELECT count(*), sum(ol_amount) FROM order_line", "");
}
