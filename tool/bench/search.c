/* A small full-text index under churn: its segments are merged and freed all the time. */
#include "tool/bench/workload.h"

#include <stdio.h>

enum {
    DOCUMENTS = 1500,
    WORDS = 60, /* in a document */
    VOCABULARY = 5000,
    WORD_BYTES = 8,
};

static void put_document(struct terminal *terminal, int key)
{
    char body[WORDS * WORD_BYTES + 1];
    char *end = body;
    for (int i = 0; i < WORDS; i++) {
        /* Low numbers are the common words. */
        int word = rng_between(&terminal->rng, 1, rng_between(&terminal->rng, 1, VOCABULARY));
        end += snprintf(end, WORD_BYTES, "w%d ", word);
    }
    db_run(terminal->db, "REPLACE INTO document (rowid, body) VALUES (?, ?)", "it", key, body);
}

void search_load(struct terminal *terminal)
{
    db_script(terminal->db, "BEGIN; CREATE VIRTUAL TABLE document USING fts5 (body)");
    for (int key = 1; key <= DOCUMENTS; key++)
        put_document(terminal, key);
    db_script(terminal->db, "COMMIT");
}

int search_transact(struct terminal *terminal)
{
    put_document(terminal, rng_between(&terminal->rng, 1, DOCUMENTS));
    return 1;
}
